# yaml-language-server: $schema=../../schema.json
# The naive baseline: a pair's score is its destination's degree, over the snapshots that DGIB reads.
extends: ../dgib.yaml
layers:
  degree_count:
    forward: |
      use_snapshot(0, window - 1)
      tail(degree)
model: [degree_count]
train: {epochs: 0}
expect: null
