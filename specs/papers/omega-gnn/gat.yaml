# yaml-language-server: $schema=../../schema.json
# ωGAT with 16 layers. Published: 0.843.
extends: ../omega-gnn.yaml
model:
  - dropout: 0.6
  - linear: {out: 64, bias: false}
  - relu
  - omega_gnn: {layers: 16, operator: gat}
  - dropout: 0.6
  - linear: {out: classes, bias: false}
train: {seed: [0, 1]}
expect: null
