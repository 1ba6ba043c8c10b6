# yaml-language-server: $schema=../schema.json
# Yuan et al., "Dynamic Graph Information Bottleneck". Weekly uci stands in for the paper's data.
# The decoder is a perceptron, since the paper's inner product is symmetric and cannot score by one end's popularity.
dataset:
  name: uci
  undirected: true
  snapshots: {every: 1w}
task: snapshot_link_prediction
model:
  - embedding: 32
  - dgib: {out: 32, form: bernoulli, temperature: 1, history: average, aggregate: sum, normalize: false}
  - pair_concat
train:
  epochs: 25
  optimizer: {adam: {lr: 0.003}}
# The bound is two standard errors over the 0.837 of the model without its penalties. The degree count has 0.808.
expect: {test.auc: {min: 0.855}}
