# yaml-language-server: $schema=../schema.json
# R-GCN on HGB's DBLP (Lv et al. 2021), with a fifth of the training authors as validation.
dataset: {name: hgb-dblp, undirected: true}
task: {node_classification: {node_type: author, split: holdout}}
model:
  - dropout: 0.7
  - table_encoder: 32
  - repeat: {times: 3, body: [rgcn: 32, relu, dropout: 0.5]}
  - linear: classes
train:
  epochs: 150
  eval_every: 2
  seed: [0, 1, 2, 3, 4]
  monitor: loss
  early_stopping: {patience: 8}
  optimizer: {adam: {lr: 0.005, weight_decay: 1e-4}}
sweep:
  grid: {model.0.dropout: [0.5, 0.7, 0.85]}
expect: {test.accuracy: {min: 0.92}}
