doc: A two-layer perceptron of a pair's two rows and their product, for links or for labels on edges.
args:
  hidden: {type: int, default: in, min: 1, doc: Width inside the perceptron.}
  out: {type: int, default: classes, min: 1, doc: Output width.}
  with_features: {type: bool, default: false, doc: "Also reads the features of the pair's own edge or event."}
params:
  W1: {shape: [3 * in + (width(pair_features) if with_features else 0), hidden], init: glorot}
  b1: {shape: [hidden], init: zeros}
  W2: {shape: [hidden, out], init: glorot}
  b2: {shape: [out], init: zeros}
forward: |
  h = concat(head(x), tail(x), head(x) * tail(x))
  if with_features:
      h = concat(h, pair_features)
  relu(h @ W1 + b1) @ W2 + b2
