# yaml-language-server: $schema=../schema.json
# Zhong et al., "Efficient and Effective Implicit Dynamic Graph Neural Network": the split over time ("inductive").
dataset: {name: england-covid}
task:
  forecast: {window: 7, scale: min_max, per_node: false, loss: mse}
sampler:
  windows: {batch_size: 1}
model:
  - idgnn
  - linear: 16
  - softplus
  - linear: classes
train:
  epochs: 100
  seed: [0, 1, 2, 3, 4]
  monitor: scaled_mape
  clip: {value: 1}
  optimizer: {adam: {lr: 0.001, weight_decay: 1.0e-5}}
expect: {test.scaled_mape: {max: 0.0355}}
