# yaml-language-server: $schema=../schema.json
# Fu et al., "p-Laplacian Based Graph Neural Networks", with 2.5% of the labels. Published: 0.789.
# p = 2 skips the p-Laplacian. p-gnn/cornell.yaml and p-gnn/random-edges.yaml have p < 2.
dataset: {name: cora, normalize: row}
task:
  node_classification:
    split: {random: {train: 0.025, val: 0.025, repeats: 10}}
model:
  - linear: {out: 16}
  - relu
  - dropout: 0.5
  - pgnn: {p: 2, mu: 0.01, k: 6}
  - linear: {out: classes}
train:
  epochs: 300
  optimizer: {adam: {lr: 0.05, weight_decay: 5.0e-4}}
expect: {test.accuracy: {min: 0.74}}
