doc: "`gcn` over computed edge weights, for use inside other layers. Takes the input and a weight of at least 0 for each stored edge, and gives every node a further self loop of weight 1."
inputs: [x, weights]
args:
  out: {type: int, min: 1, doc: Output width.}
self_loops: false
params:
  W: {shape: [in, out], init: glorot}
  b: {shape: [out], init: zeros}
forward: |
  norm = rsqrt(1 + sum_in(weights))
  h = norm * (x @ W)
  norm * (h + sum_in(weights * src(h))) + b
