# yaml-language-server: $schema=../schema.json
# TGN as PyG builds it: one row for each node of a batch, and no neighbours from the batch itself.
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {batch_size: 200, neighbors: 10, same_batch: false, protocol: batched}
model:
  - memory: {out: 100, time: 100}
  - temporal_attention: {out: 100, heads: 2, dropout: 0.1, merge: skip, ages: update}
  - pair_concat
train:
  epochs: 3
  eval_every: 3 # like the peer, scores the last weights
  optimizer: {adam: {lr: 1.0e-4}}
expect: {val.ap: {min: 0.7}}
