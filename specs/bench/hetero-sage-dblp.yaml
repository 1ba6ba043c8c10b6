# yaml-language-server: $schema=../schema.json
# GraphSAGE with weights for each relation, on the whole of HGB's DBLP.
dataset: {name: hgb-dblp, undirected: true}
task: {node_classification: {node_type: author}}
model:
  - table_encoder: 64
  - relu
  - repeat: {times: 3, body: [hetero: {body: [sage: 64]}, relu]}
  - linear: classes
train:
  epochs: 30
  eval_every: 30 # like the peer, scores the last weights
  optimizer: {adam: {lr: 0.005}}
expect: {test.accuracy: {min: 0.85}}
