# yaml-language-server: $schema=../../schema.json
# Published: 0.928.
extends: ../gadl.yaml
task:
  alignment:
    perturb: {edges: 0}
expect: null
