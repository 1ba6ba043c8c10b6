# yaml-language-server: $schema=../schema.json
# Hoang et al., "BatchGNN": one exchange for each hop and one fetch serve a whole epoch, over random parts.
# Published: 7.8 times fewer remote rows on ogbn-arxiv at 4 ranks.
#   mpirun -n 4 gnnc run specs/papers/batchgnn.yaml
# `--set sampler.neighbor.macrobatch=1` gives the same digest. `--set cache.aggregate=true` adds the paper's cache.
extends: distdgl.yaml
sampler:
  neighbor: {macrobatch: epoch}
partition: random
expect:
  counters.remote_rows: {max: 1897000}   # 7.8 times fewer than at macrobatch 1
