# yaml-language-server: $schema=../../schema.json
# The low-pass channel alone. Published: 0.630.
extends: ../dual-channel-cgnn.yaml
model:
  - dropout: 0.5
  - linear: {out: 64}
  - egld: {time: 1, steps: 1, channels: low}
  - dropout: 0.5
  - linear: {out: classes}
expect: null
