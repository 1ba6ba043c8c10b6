# yaml-language-server: $schema=../schema.json
# Chang et al., "Forget Less, Generalize More": a retentive state for each node, with decay and diffusion.
# Only a node's last event of a batch diffuses here. dsrd/sum.yaml has the paper's normalised sum.
dataset: {name: uci}
task: temporal_link_prediction
model:
  - dsrd
  - pair_concat
train:
  epochs: 10
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.8}}
