# yaml-language-server: $schema=../schema.json
# Zhang and Li, "Unleashing the Power of High-pass Filtering in Continuous Graph Neural Networks": EGLD.
# Published: 0.871. The paper gives no settings, and these were chosen on validation.
# One step shows little of the ODE. dual-channel-cgnn/chameleon.yaml takes four.
dataset: {name: texas}
task:
  node_classification:
    split: [split_0, split_1, split_2, split_3, split_4, split_5, split_6, split_7, split_8, split_9]
model:
  - dropout: 0.5
  - linear: {out: 64}
  - egld: {time: 1, steps: 1}
  - dropout: 0.5
  - linear: {out: classes}
train:
  epochs: 300
  optimizer: {adam: {lr: 0.05, weight_decay: 5.0e-3}}
expect: {test.accuracy: {min: 0.80}}
