# yaml-language-server: $schema=../specs/schema.json
# Features as 4-bit codes on disk, packed for macrobatches, under a layer of your own. With `run.memory` in
# place of `cache.disk` and `plan`, the planner makes these choices when the graph needs them.
dataset:
  generate: {nodes: 20000, features: 64, train: 0.05, val: 0.05}
task: node_classification
sampler:
  neighbor: {fanout: [5, 5], batch_size: 100, macrobatch: 2}
layers:
  gated:
    args: {out: int}
    self_loops: true
    params:
      W: {shape: [in, out], init: glorot}
      G: {shape: [in, out], init: glorot}
    forward: |
      gate = x @ G
      mean_in(sigmoid(src(gate) + dst(gate)) * src(x @ W))
model:
  - gated: {out: 16}
  - relu
  - sage: {out: classes}
cache:
  quantize: {scalar: {bits: 4}}
  disk: {resident: 0.1}
plan: {force: [pack]}
train:
  epochs: 12
expect:
  test.accuracy: {min: 0.8}
  counters.disk_bytes_read: {min: 1}
