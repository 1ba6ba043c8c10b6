# yaml-language-server: $schema=../schema.json
# A user's own layer, of GATv2's form with shared weights, on the graph that benches/make_graph.py writes.
dataset: {name: large}
task: node_classification
layers:
  my_attention:
    args: {out: int}
    self_loops: true
    params:
      W: {shape: [in, out], init: glorot}
      a: {shape: [out, 1], init: glorot}
    forward: |
      h = x @ W
      score = leaky_relu(src(h) + dst(h), 0.2) @ a
      sum_in(softmax_in(score) * src(h))
model:
  - my_attention: {out: 128}
  - relu
  - dropout: 0.5
  - my_attention: {out: classes}
train:
  epochs: 10
  eval_every: 10 # like the peer, scores the last weights
  optimizer: {adam: {lr: 0.01}}
