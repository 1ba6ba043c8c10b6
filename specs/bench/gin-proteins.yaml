# yaml-language-server: $schema=../schema.json
# Many small batches of graphs. A test set has 223 graphs and its score varies by about 0.03, so there are five.
dataset: {name: proteins}
task:
  graph_classification:
    split: {random: {train: 0.8, val: 0, repeats: 5}}
sampler:
  graphs: {batch_size: 32}
model:
  - gin: {out: 64}
  - relu
  - gin: {out: 64}
  - relu
  - gin: {out: 64}
  - relu
  - pool: sum
  - linear: {out: classes}
train:
  epochs: 30
  optimizer: {adam: {lr: 0.001}}
expect: {test.accuracy: {min: 0.66}}
