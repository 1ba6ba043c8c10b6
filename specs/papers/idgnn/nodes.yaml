# yaml-language-server: $schema=../../schema.json
# The split over nodes ("transductive").
extends: ../idgnn.yaml
task:
  forecast:
    split: {random: {train: 0.7, val: 0.1}}
expect: {test.scaled_mape: {max: 0.0315}}
