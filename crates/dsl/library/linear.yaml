doc: A linear map of the last axis. `x W + b`.
args:
  out: {type: int, min: 1, doc: Output width.}
  bias: {type: bool, default: true, doc: Adds a learned vector.}
params:
  W: {shape: ["width(x, -1)", out], init: glorot}
  b: {shape: [out], init: zeros}
forward: |
  x @ W + b if bias else x @ W
