# yaml-language-server: $schema=../schema.json
# "Distributed Training of Large Graph Neural Networks with Variable Communication Rates": whole-graph
# GraphSAGE with the default schedule, on a generated graph like a tenth of ogbn-arxiv and at a quarter of the paper's
# width. Published for 8 random parts of ogbn-arxiv: 0.690, against 0.697 with full communication and 0.574 with none.
#   mpirun -n 8 gnnc run specs/papers/varco.yaml
# Compare with runs under `--set 'distributed.halo={compress: 1}'` and `--set distributed.halo=none`.
dataset:
  generate: {nodes: 16934, edges: 116624, features: 128, classes: 40, train: 0.54, val: 0.1}
task: node_classification
model:
  - sage: {out: 64}
  - relu
  - dropout: 0.5
  - sage: {out: 64}
  - relu
  - dropout: 0.5
  - sage: {out: classes}
partition: random
distributed:
  halo: {anneal: {from: 128, to: 1.2, slope: 1.5}}
train:
  epochs: 300
  eval_every: 20
expect:
  test.accuracy: {min: 0.939}   # above no communication, and within two points of full
  counters.bytes_sent: {max: 11281000000}   # 0.35 of the volume at ratio 1
