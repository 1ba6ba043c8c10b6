# yaml-language-server: $schema=../specs/schema.json
# Finds the nodes of a generated graph again in a shuffled copy, in which 2% of the edges have changed.
dataset:
  generate: {nodes: 400}
task:
  alignment:
    perturb: {edges: 0.02}
    maps: {basis: 30}
model:
  - gadl: {out: 16}
train:
  epochs: 30
  optimizer: {adam: {lr: 0.001}}
expect: {test.accuracy: {min: 0.85}}
