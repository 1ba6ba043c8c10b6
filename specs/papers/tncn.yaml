# yaml-language-server: $schema=../schema.json
# Zhang et al., "Efficient Neural Common Neighbor for Temporal Graph Link Prediction": hops 0 to 1.
dataset: {name: uci}
task: temporal_link_prediction
model:
  - memory
  - temporal_attention
  - pair_neighbors
train:
  epochs: 10
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.945}}
