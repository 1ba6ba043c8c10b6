# yaml-language-server: $schema=../specs/schema.json
# Predicts edges that were held out of a generated graph.
dataset:
  generate: {nodes: 1000, classes: 10, homophily: 0.9}
task: link_prediction
model:
  - gcn: {out: 32}
  - relu
  - gcn: {out: 16}
  - dot
train: {epochs: 120}
expect: {test.auc: {min: 0.75}}
