# yaml-language-server: $schema=../schema.json
# Peng et al., "SANCUS": a whole-graph GCN whose ranks use each other's rows until they are three epochs old.
# Published: 35 to 74% less communication, and at most one point of accuracy lost.
#   mpirun -n 4 gnnc run specs/papers/sancus.yaml
# `--set 'distributed.halo.stale={fixed: 0}'` sends the same rows every epoch. The default, `--set distributed=null`,
# sends narrower rows, and so less than this spec does.
dataset: {name: amazon-photo, normalize: l2}
task: node_classification
model:
  - gcn: {out: 64}
  - relu
  - gcn: {out: 64}
  - relu
  - gcn: {out: classes}
partition: metis
distributed:
  halo: {stale: {adaptive: 3}}
train:
  epochs: 200
  eval_every: 5
  seed: [0, 1]
  optimizer: {adam: {lr: 0.003}}
expect:
  test.accuracy: {min: 0.922}   # a point below sending every epoch
  counters.bytes_sent: {max: 2234000000}   # 30% below `fixed: 0`
