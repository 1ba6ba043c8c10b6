# yaml-language-server: $schema=../specs/schema.json
# Tries six settings of the quick start, and stops the worse ones early.
extends: quickstart.yaml
train:
  epochs: 45
  seed: [0, 1]
sweep:
  grid:
    train.optimizer.adam.lr: [0.003, 0.01, 0.03]
    model.0.gcn.out: [8, 32]
  halving: {min_epochs: 5, factor: 3}
expect:
  test.accuracy: {min: 0.7}
