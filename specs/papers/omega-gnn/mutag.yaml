# yaml-language-server: $schema=../../schema.json
# ωGCN on graphs. Published: 0.946, as each fold's best test epoch. Here a validation set picks the epoch.
dataset: {name: mutag}
task:
  graph_classification:
    split: {kfold: {folds: 10, val: 0.1}}
sampler:
  graphs: {batch_size: 32}
model:
  - linear: {out: 32}
  - relu
  - omega_gnn: {layers: 4, batch_norm: true}
  - pool: sum
  - linear: {out: 32}
  - relu
  - linear: {out: classes}
train:
  epochs: 80
  monitor: loss
  optimizer: {adam: {lr: 0.01}}
