# yaml-language-server: $schema=../schema.json
# Eliasof et al., "ωGNN": ωGCN with 16 layers. Published: 0.844.
# The layers' matrices learn at 1e-5, since the published rate of 0.01 ruins them at this depth.
dataset: {name: cora, normalize: row}
task: node_classification
model:
  - dropout: 0.6
  - linear: {out: 64, bias: false}
  - relu
  - omega_gnn: {layers: 16}
  - dropout: 0.6
  - linear: {out: classes, bias: false}
train:
  epochs: 10000
  early_stopping: {patience: 400}
  optimizer: {adam: {lr: 0.01, weight_decay: 8.0e-5}}
  groups:
    - {params: ["*.omega"], lr: 0.01, weight_decay: 2.0e-4}
    - {params: [3], lr: 1.0e-5, weight_decay: 0}
  seed: [0, 1, 2, 3, 4]
expect: {test.accuracy: {min: 0.80}}
