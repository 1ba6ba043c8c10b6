# yaml-language-server: $schema=../schema.json
# Zheng et al., "DistDGL": sampled GraphSAGE over a balanced min-cut partition, on a generated graph with the shape
# of ogbn-arxiv. Published: min-cut parts train 2.14 times as fast as random ones on ogbn-products.
#   mpirun -n 4 gnnc run specs/papers/distdgl.yaml
# Compare `counters.remote_rows` with a run under `--set partition=random`.
dataset:
  generate: {nodes: 169343, edges: 1166243, features: 128, classes: 40, train: 0.54, val: 0.1}
task: node_classification
sampler:
  neighbor: {fanout: [15, 10, 5], batch_size: 1024, macrobatch: 1}
model:
  - sage: {out: 256}
  - relu
  - dropout: 0.5
  - sage: {out: 256}
  - relu
  - dropout: 0.5
  - sage: {out: classes}
partition: metis
train:
  epochs: 2
  eval_every: 2
  optimizer: {adam: {lr: 0.003}}
expect:
  test.accuracy: {min: 0.93}
  counters.remote_rows: {max: 14000000}   # random parts fetch 14,800,605
