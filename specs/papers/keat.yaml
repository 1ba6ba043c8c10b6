# yaml-language-server: $schema=../schema.json
# Waghmare et al., kernelized edge attention: a TGN whose attention scales each event by a kernel of its age.
dataset: {name: uci}
task: temporal_link_prediction
model:
  - memory
  - temporal_attention: {kernel: laplace}
  - pair_concat
train:
  epochs: 10
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.927}}
