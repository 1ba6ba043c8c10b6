# yaml-language-server: $schema=../schema.json
# Chang et al., "Forget Less, Generalize More": a retentive state for each node, with decay and diffusion.
dataset: {name: uci}
task: temporal_link_prediction
model:
  - dsrd
  - pair_concat
train:
  epochs: 5
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.8}}
