# yaml-language-server: $schema=../../schema.json
# Published: 0.882, on other splits of the same sizes.
extends: ../dual-channel-cgnn.yaml
dataset: {name: cora, normalize: row}
task:
  node_classification:
    split: {random: {train: 0.48, val: 0.32, repeats: 3}}
model:
  - dropout: 0.5
  - linear: {out: 64}
  - egld: {time: 4, steps: 4}
  - dropout: 0.5
  - linear: {out: classes}
train:
  optimizer: {adam: {lr: 0.01, weight_decay: 5e-5}}
expect: null
