# yaml-language-server: $schema=../schema.json
# Liu et al., "DiskGNN": batches are drawn ahead and their rows packed, on a generated graph with 820 MB of features.
# Published: 6.5 times fewer bytes read than by pages on demand, on ogbn-papers100M.
# `--set 'plan={disable: [pack]}'` reads pages on demand, and `--set cache=null` holds all in memory. The digest stays.
dataset:
  generate: {nodes: 1600000, features: 128, classes: 8, train: 0.01, val: 0.01}
task: node_classification
sampler:
  neighbor: {fanout: [10, 10], batch_size: 1024, macrobatch: 1}
model:
  - sage: {out: 32}
  - relu
  - sage: {out: classes}
cache:
  disk: {resident: 0.1}
plan: {force: [pack]}
train:
  epochs: 3
  eval_every: 3
expect:
  test.accuracy: {min: 0.94}
  counters.disk_bytes_read: {max: 1345000000}   # a quarter of pages on demand
