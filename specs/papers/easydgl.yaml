# yaml-language-server: $schema=../schema.json
# Chen et al., "EasyDGL": next-item ranking, on a third of the paper's 30 events. The period is a week.
# This spec misses its `expect` by 0.032, and so exits with 1: its test Hits@10 is 0.430, and `popularity` has 0.461.
dataset: {name: movielens-small}
task:
  temporal_link_prediction:
    negatives: {count: 100}
model:
  - easydgl: {length: 10, period: 604800, negatives: all, bias: learned}
train:
  epochs: 3
  optimizer: {adam: {lr: 0.001}}
expect: {test.hits@10: {min: 0.462}}
