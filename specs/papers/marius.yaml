# yaml-language-server: $schema=../schema.json
# Waleffe et al., "Marius++": DistMult with a quarter of its embeddings in memory, in the order of Two-Level BETA.
# Published MRR: 0.266, against 0.253 in memory and 0.243 under plain BETA.
# Compare with distmult.yaml, and with a run under `--set sampler.neighbor.buffer.order=beta`.
extends: distmult.yaml
sampler:
  neighbor:
    fanout: []
    batch_size: 4096
    buffer: {parts: 8, order: two_level_beta}
partition:
  random: {parts: 32}
expect:
  test.mrr: {min: 0.22}   # 0.02 below distmult.yaml
