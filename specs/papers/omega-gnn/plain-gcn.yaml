# yaml-language-server: $schema=../../schema.json
# The baseline: a GCN of the same depth and width. Published: 0.649.
extends: ../omega-gnn.yaml
model:
  - dropout: 0.6
  - linear: {out: 64}
  - relu
  - repeat: {times: 16, body: [gcn: 64, relu]}
  - dropout: 0.6
  - linear: {out: classes}
train: {epochs: 300, early_stopping: null, groups: [], seed: [0, 1, 2]}
expect: null
