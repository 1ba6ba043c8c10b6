# yaml-language-server: $schema=../schema.json
# "HierBatching": batches are drawn inside a quarter of the min-cut parts at a time, beside pinned nodes of high degree.
# Published: 0.714 against 0.715 for sampling from the whole graph, on ogbn-arxiv.
# Compare with a run under `--set sampler.neighbor.buffer=null --set partition=null --set train.epochs=12`,
# which makes as many updates.
dataset: {name: pubmed}
task:
  node_classification:
    split: {random: {train: 0.54, val: 0.18, repeats: 3}}
sampler:
  neighbor:
    fanout: [15, 10]
    batch_size: 512
    buffer: {parts: 256, pinned: 0.01, passes: 2}
partition:
  metis: {parts: 1024}
model:
  - sage: {out: 64}
  - relu
  - dropout: 0.5
  - sage: {out: classes}
cache:
  disk: {}
train:
  epochs: 6
expect:
  test.accuracy: {min: 0.879}   # a point below sampling from the whole graph
