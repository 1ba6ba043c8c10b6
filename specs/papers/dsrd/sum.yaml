# yaml-language-server: $schema=../../schema.json
# The paper's diffusion: a normalised sum over a node's events. By default only its last event of a batch diffuses.
extends: ../dsrd.yaml
model:
  - dsrd: {inflow: sum}
  - pair_concat
