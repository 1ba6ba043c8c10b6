# yaml-language-server: $schema=../schema.json
# Kumar et al., "Predicting Dynamic Embedding Trajectory in Temporal Interaction Networks", as Rossi et al. restate it.
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {batch_size: 50}
model:
  - memory: {cell: rnn}
  - time_projection
  - pair_concat
train:
  epochs: 10
  optimizer: {adam: {lr: 0.0003}}
expect: {test.ap: {min: 0.85}}
