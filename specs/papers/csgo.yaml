# yaml-language-server: $schema=../schema.json
# "Continuous Spiking Graph ODE Networks", second order, with settings chosen on validation. Published: 0.873.
# One step shows little of the ODE. csgo/cora.yaml takes ten.
dataset: {name: texas, normalize: l2}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - dropout: 0.3
  - csgo: {out: 64, neuron: 2, ode: 2, steps: 1, root: true, dropout: 0.5}
  - linear: {out: classes}
train:
  epochs: 300
  optimizer: {adam: {lr: 0.01, weight_decay: 2.0e-3}}
expect: {test.accuracy: {min: 0.80}}
