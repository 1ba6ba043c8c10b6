# yaml-language-server: $schema=../../schema.json
# Four Euler steps. Published: 0.769, and 0.541 without the high-pass channel.
dataset: {name: chameleon}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - dropout: 0.5
  - linear: {out: 64}
  - egld: {time: 4, steps: 4}
  - dropout: 0.5
  - linear: {out: classes}
train:
  epochs: 200
  optimizer: {adam: {lr: 0.05, weight_decay: 5.0e-3}}
