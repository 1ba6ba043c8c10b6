# yaml-language-server: $schema=../schema.json
# Rossi et al., "Temporal Graph Networks for Deep Learning on Dynamic Graphs": TGN-attn.
dataset: {name: uci}
task: temporal_link_prediction
model:
  - memory
  - temporal_attention
  - pair_concat
train:
  epochs: 10
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.88}}
