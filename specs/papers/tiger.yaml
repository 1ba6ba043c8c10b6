# yaml-language-server: $schema=../schema.json
# Zhang et al., "TIGER: Temporal Interaction Graph Embedding with Restarts".
dataset: {name: uci}
task: temporal_link_prediction
sampler:
  events: {restart: 0.01}
model:
  - dual_memory: {body: [temporal_attention], restarter: static}
  - pair_concat: {recent: true}
train:
  epochs: 10
  optimizer: {adam: {lr: 0.001}}
expect: {test.ap: {min: 0.927}}
