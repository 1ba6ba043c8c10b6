# yaml-language-server: $schema=../../schema.json
# p below 2 on a heterophilous graph. Published: 0.822, on easier splits that drop the small classes.
dataset: {name: cornell}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - linear: {out: 16}
  - relu
  - dropout: {p: 0.5}
  - pgnn: {p: 1, mu: 10, k: 4}
  - linear: {out: classes}
train:
  epochs: 300
  optimizer: {adam: {lr: 0.05, weight_decay: 0.005}}
