# yaml-language-server: $schema=../../schema.json
# Published: 0.406, on splits of 60/20/20.
extends: cornell.yaml
dataset: {name: actor}
model:
  - linear: {out: 16}
  - relu
  - dropout: {p: 0.5}
  - pgnn: {p: 1.5, mu: 10, k: 4}
  - linear: {out: classes}
train:
  epochs: 100
  optimizer: {adam: {lr: 0.05, weight_decay: 0.005}}
