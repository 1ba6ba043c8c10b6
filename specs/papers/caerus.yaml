# yaml-language-server: $schema=../schema.json
# Caerus (published as Orca): a 2-layer TGN that reuses its neighbours' first layer. Without `reuse` it is the baseline.
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {neighbors: 20}
model:
  - memory
  - temporal_attention
  - reuse
  - temporal_attention
  - pair_concat
train:
  epochs: 3
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.928}}
