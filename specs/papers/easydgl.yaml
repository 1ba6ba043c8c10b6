# yaml-language-server: $schema=../schema.json
# Chen et al., "EasyDGL": next-item ranking.
dataset: {name: movielens-small}
task:
  temporal_link_prediction:
    negatives: {count: 100}
model:
  - easydgl
train:
  epochs: 3
  optimizer: {adam: {lr: 0.001}}
expect: {test.hits@10: {min: 0.462}}
