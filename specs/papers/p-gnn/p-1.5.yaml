# yaml-language-server: $schema=../../schema.json
# Published: 0.789.
extends: ../p-gnn.yaml
model:
  - linear: {out: 16}
  - relu
  - dropout: 0.5
  - pgnn: {p: 1.5, mu: 0.1, k: 4}
  - linear: {out: classes}
train:
  optimizer: {adam: {lr: 0.01}}
expect: null
