# yaml-language-server: $schema=../schema.json
# Gao et al., continuous-time whole-graph forecasting: GNODE-GNODE with the bottleneck. The paper gives no settings.
dataset:
  name: enron
  undirected: true
  snapshots: {every: 1w}
task:
  snapshot_forecast: {window: 10, horizon: 5}
model:
  - embedding: 32
  - gnode: {method: euler, beta: 0.01}
train:
  epochs: 16
  schedule: cosine
  monitor: ap
  optimizer: {adam: {lr: 0.003}}
expect: {test.auc: {min: 0.85}}
