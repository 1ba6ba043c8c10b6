# yaml-language-server: $schema=../../schema.json
# A generated block model: 12 snapshots of 4 blocks, linked with a chance of about 0.1 inside and 0.005 across.
dataset:
  generate: {nodes: 300, edges: 1340, classes: 4, features: 4, signal: 1, homophily: 0.87, degrees: uniform, snapshots: 12}
task: snapshot_link_prediction
model:
  - dgib: {out: 32}
train:
  epochs: 30
  seed: [0, 1, 2]
  optimizer: {adam: {lr: 0.003}}
expect: {test.auc: {min: 0.72}}
