# yaml-language-server: $schema=../../schema.json
# Published: 0.859.
extends: ../omega-gnn.yaml
model:
  - dropout: 0.6
  - linear: {out: 64}
  - relu
  - omega_gnn: {layers: 64}
  - dropout: 0.6
  - linear: {out: classes}
train: {seed: 0}
expect: null
