# yaml-language-server: $schema=../../specs/schema.json
# Predicts who calls whom next, in a generated log of calls.
dataset:
  edges: {path: calls.csv, src: source, dst: target, time: date}
task: temporal_link_prediction
sampler:
  events: {batch_size: 50}
model:
  - memory: {out: 8, time: 4}
  - temporal_attention: {out: 8, time: 4}
  - pair_neighbors
train: {epochs: 3}
expect: {test.ap: {min: 0.75}}
