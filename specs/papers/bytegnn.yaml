# yaml-language-server: $schema=../schema.json
# Zheng et al., "ByteGNN": parts made of blocks around the labelled nodes, and sampling under a two-level scheduler.
#   mpirun -n 4 gnnc run specs/papers/bytegnn.yaml
# Compare `counters.remote_rows` with a run under `--set partition=random`.
extends: distdgl.yaml
partition: blocks
distributed:
  scheduler: {threshold: 0.1}
expect:
  counters.remote_rows: {max: 14700000}   # random parts fetch 14,800,605
