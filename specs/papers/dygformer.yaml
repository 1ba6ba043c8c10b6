# yaml-language-server: $schema=../schema.json
# Yu et al., "Towards Better Dynamic Graph Learning: New Architecture and Unified Library".
dataset: {name: uci}
task: temporal_link_prediction
model:
  - dygformer
train:
  epochs: 2
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.93}}
