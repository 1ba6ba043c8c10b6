# yaml-language-server: $schema=../schema.json
# Simple-HGN on HGB's DBLP, with heads a quarter as wide as the paper's.
extends: rgcn.yaml
model:
  - dropout: 0.7
  - table_encoder: 64
  - simple_hgn: {out: classes, hidden: 16}
train: {epochs: 300, eval_every: 5, optimizer: {adam: {lr: 0.0005}}}
expect: {test.accuracy: {min: 0.94}}
