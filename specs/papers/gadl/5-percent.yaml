# yaml-language-server: $schema=../../schema.json
# Published: 0.717.
extends: ../gadl.yaml
task:
  alignment:
    perturb: {edges: 0.05}
expect: null
