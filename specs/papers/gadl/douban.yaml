# yaml-language-server: $schema=../../schema.json
# Douban online and offline, with the losses of the authors' code, at an eighth of their width and half their epochs.
# Published: Hits@1 0.533, with ties as hits.
dataset: {name: douban}
task:
  alignment:
    maps: {commutativity: 1, relative: true, fade: true}
model:
  - gadl: {out: 64, layers: 3}
train:
  epochs: 50
  optimizer: {adam: {lr: 1e-3, weight_decay: 5e-4}}
