# yaml-language-server: $schema=../../schema.json
# Published: 0.880, on easier splits that drop two of the five classes.
extends: ../p-gnn.yaml
dataset: {name: texas}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - linear: {out: 16}
  - relu
  - dropout: 0.5
  - pgnn: {p: 2, mu: 10, k: 4}
  - linear: {out: classes}
train:
  optimizer: {adam: {lr: 0.05}}
expect: null
