# yaml-language-server: $schema=../../schema.json
# ACM and DBLP, with the losses of the authors' code, at an eighth of their width and a fifth of their epochs.
# Published: Hits@1 0.886, with ties as hits.
dataset: {name: acm-dblp}
task:
  alignment:
    maps: {commutativity: 1, relative: true, fade: true}
model:
  - gadl: {out: 128, layers: 1, residual: true}
train:
  epochs: 10
  optimizer: {adam: {lr: 1e-3, weight_decay: 5e-4}}
