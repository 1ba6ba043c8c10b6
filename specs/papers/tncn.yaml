# yaml-language-server: $schema=../schema.json
# Zhang et al., "Efficient Neural Common Neighbor for Temporal Graph Link Prediction": hops 0 to 1.
# The neighbours and the schedule were chosen on validation.
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {neighbors: 30}
model:
  - memory
  - temporal_attention
  - pair_neighbors
train:
  epochs: 10
  optimizer: {adam: {lr: 0.002}}
  schedule: cosine
expect: {test.ap: {min: 0.945}}
