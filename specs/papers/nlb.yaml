# yaml-language-server: $schema=../schema.json
# Luo and Li, "No Need to Look Back".
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {pick: forward_edge, neighbors: 20}
model:
  - nlb
  - pair_concat
train:
  epochs: 10
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.848}}
