# yaml-language-server: $schema=../schema.json
# Attention with weights for each node type and relation, on the whole of HGB's DBLP.
dataset: {name: hgb-dblp, undirected: true}
task: {node_classification: {node_type: author}}
model:
  - table_encoder: 64
  - relu
  - repeat: {times: 3, body: [hgt: {out: 8, heads: 8}]}
  - linear: classes
train:
  epochs: 30
  eval_every: 30 # like the peer, scores the last weights
  optimizer: {adam: {lr: 0.005}}
expect: {test.accuracy: {min: 0.85}}
