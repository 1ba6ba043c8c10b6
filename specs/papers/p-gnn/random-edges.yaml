# yaml-language-server: $schema=../../schema.json
# The experiment on noise: every edge is replaced by a random one. Published: 0.818, on the easier splits.
extends: ../p-gnn.yaml
dataset: {name: texas, random_edges: {share: 1}}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - linear: {out: 16}
  - relu
  - dropout: 0.5
  - pgnn: {p: 1, mu: 10, k: 4}
  - linear: {out: classes}
train:
  optimizer: {adam: {lr: 0.05}}
expect: null
