# yaml-language-server: $schema=../schema.json
# GADL, Table 1: the metabolic network of C. elegans against ten copies with 1% of the edges changed.
dataset: {name: celegans}
task:
  alignment:
    perturb: {edges: 0.01, targets: 10}
    val: 0.2
model:
  - gadl: {out: 64, layers: 2}
train:
  epochs: 50
  optimizer: {adam: {lr: 0.001, weight_decay: 5e-4}}
expect: {test.accuracy: {min: 0.80}}
