# yaml-language-server: $schema=../schema.json
# "Continuous Spiking Graph ODE Networks", second order, with GraphCON's settings for texas. Published: 0.873.
dataset: {name: texas}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - dropout: 0.68
  - csgo: {out: 256, neuron: 2, ode: 2, steps: 2, root: true, dropout: 0.68}
  - linear: {out: classes}
train:
  epochs: 300
  optimizer: {adam: {lr: 0.00155, weight_decay: 8.5e-4}}
expect: {test.accuracy: {min: 0.80}}
