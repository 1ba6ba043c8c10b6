# yaml-language-server: $schema=../../schema.json
# First order. Published: 0.833, on random splits of the same sizes.
extends: ../csgo.yaml
dataset: {name: cora, normalize: none}
task:
  node_classification: {split: split}
model:
  - dropout: 0.68
  - csgo: {out: 64, neuron: 1, steps: 10, dropout: 0.5}
  - linear: {out: classes}
train:
  seed: [0, 1, 2, 3, 4]
  optimizer: {adam: {lr: 0.005, weight_decay: 0.01}}
expect: null
