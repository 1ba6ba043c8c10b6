# yaml-language-server: $schema=../../schema.json
# Published: 0.826.
extends: ../omega-gnn.yaml
model:
  - dropout: 0.6
  - linear: {out: 64, bias: false}
  - relu
  - omega_gnn: {layers: 2}
  - dropout: 0.6
  - linear: {out: classes, bias: false}
expect: null
