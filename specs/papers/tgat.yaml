# yaml-language-server: $schema=../schema.json
# Xu et al., "Inductive Representation Learning on Temporal Graphs".
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {neighbors_at: event}
model:
  - temporal_attention
  - temporal_attention
  - pair_concat
train:
  epochs: 4
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.76}}
