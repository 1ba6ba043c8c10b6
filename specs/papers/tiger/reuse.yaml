# yaml-language-server: $schema=../../schema.json
# A second attention layer under TIGER, which Caerus's cache gives without a second hop.
extends: ../tiger.yaml
model:
  - dual_memory: {body: [temporal_attention, reuse, temporal_attention], restarter: static}
  - pair_concat: {recent: true}
train: {epochs: 5}
expect: {test.ap: {min: 0.95}}
