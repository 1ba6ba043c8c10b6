# yaml-language-server: $schema=../schema.json
# Yuan et al., "Dynamic Graph Information Bottleneck". Its own data is not public in this form: this is weekly enron.
dataset:
  name: enron
  undirected: true
  snapshots: {every: 1w}
task: snapshot_link_prediction
model:
  - embedding: 32
  - dgib: {out: 64}
train:
  epochs: 10
  optimizer: {adam: {lr: 0.003}}
expect: {test.auc: {min: 0.8}}
