# yaml-language-server: $schema=../schema.json
# Yuan et al., "Dynamic Graph Information Bottleneck". Weekly uci stands in for the paper's data.
dataset:
  name: uci
  undirected: true
  snapshots: {every: 1w}
task: snapshot_link_prediction
model:
  - embedding: 32
  - dgib: {out: 64}
train:
  epochs: 25
  optimizer: {adam: {lr: 0.003}}
expect: {test.auc: {min: 0.7}}
