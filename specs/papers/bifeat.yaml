# yaml-language-server: $schema=../schema.json
# Ma et al., "BiFeat": sampled GraphSAGE on features of one bit each, on a generated graph with the shape of ogbn-arxiv.
# Published: 32 times less memory for the features, at 0.654 against 0.661 on ogbn-papers100M.
# Compare with a run under `--set cache=null`.
dataset:
  generate: {nodes: 169343, edges: 1166243, features: 128, classes: 40, train: 0.54, val: 0.1}
task: node_classification
sampler:
  neighbor: {fanout: [15, 10], batch_size: 1024}
model:
  - sage: {out: 256}
  - relu
  - dropout: 0.5
  - sage: {out: classes}
cache:
  quantize: {scalar: {bits: 1}}
train:
  epochs: 4
  optimizer: {adam: {lr: 0.003}}
expect:
  counters.feature_bytes_stored: {max: 2890000}   # a thirtieth of the plain features
