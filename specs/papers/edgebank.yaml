# yaml-language-server: $schema=../schema.json
# Poursafaei et al., "Towards Better Evaluation for Dynamic Link Prediction": unlimited memory, under the
# published protocol.
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {same_batch: false, protocol: batched}
model:
  - edgebank
train:
  epochs: 0
expect: {test.batch_ap: {min: 0.752, max: 0.772}}
