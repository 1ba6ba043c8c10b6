# yaml-language-server: $schema=../schema.json
# HGT on HGB's DBLP.
extends: rgcn.yaml
model:
  - dropout: 0.7
  - table_encoder: 64
  - repeat: {times: 3, body: [hgt: {out: 8, heads: 8, dropout: 0.2}, per_type: {body: [layer_norm]}]}
  - linear: classes
train: {optimizer: {adam: {lr: 0.002}}}
expect: {test.accuracy: {min: 0.93}}
