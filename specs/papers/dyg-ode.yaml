# yaml-language-server: $schema=../schema.json
# DyG-ODE (MTGODE), narrowed for two cores. los-loop is one week of the paper's METR-LA.
dataset: {name: los-loop}
task:
  forecast: {window: 12, horizon: 12, period: 288, per_node: false}
sampler:
  windows: {batch_size: 16}
model:
  - dyg_ode: {channels: 16, hidden: 64, steps: 2, inner_steps: 2}
train:
  epochs: 6
  schedule: cosine
  clip: {norm: 5}
  optimizer: {adam: {lr: 0.003, weight_decay: 1.0e-4}}
expect: {test.mae@12: {max: 5.7}}
