doc: A graph convolution that keeps the low or the high frequencies. `(x W ± propagate(x W)) / 2 + b`.
args:
  out: {type: int, min: 1, doc: Output width.}
  band: {type: choice, options: [low, high], doc: The frequencies that pass.}
  typed: {type: bool, default: false, doc: "Gives each type of node its own weights, through `typed_linear`."}
params:
  W: {shape: [in, out], init: glorot}
  b: {shape: [out], init: zeros}
forward: |
  h = typed_linear(x, out) if typed else x @ W
  h = 0.5 * (h + propagate(h) if band == "low" else h - propagate(h))
  h if typed else h + b
