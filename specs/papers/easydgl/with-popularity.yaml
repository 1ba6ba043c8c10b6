# yaml-language-server: $schema=../../schema.json
# The layer's defaults, which add the popularity baseline to an item's score. The paper has no such term.
extends: ../easydgl.yaml
model:
  - easydgl
