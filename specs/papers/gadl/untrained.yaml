# yaml-language-server: $schema=../../schema.json
# The encoder with its initial weights, which the paper does not report.
extends: ../gadl.yaml
train: {epochs: 0}
expect: null
