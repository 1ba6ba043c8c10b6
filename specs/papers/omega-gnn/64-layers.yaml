# yaml-language-server: $schema=../../schema.json
# Published: 0.859.
extends: ../omega-gnn.yaml
model:
  - dropout: 0.6
  - linear: {out: 64, bias: false}
  - relu
  - omega_gnn: {layers: 64}
  - dropout: 0.6
  - linear: {out: classes, bias: false}
train: {seed: [0, 1, 2]}
expect: null
