# yaml-language-server: $schema=../../schema.json
# NLB's sampler, KEAT's kernel and TNCN's decoder.
extends: ../tgn.yaml
sampler:
  events: {pick: forward_edge, neighbors: 20}
model:
  - memory
  - temporal_attention: {kernel: laplace}
  - pair_neighbors
train: {epochs: 5}
expect: {test.ap: {min: 0.86}}
