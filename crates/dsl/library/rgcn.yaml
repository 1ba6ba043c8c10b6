doc: Relational graph convolution (Schlichtkrull et al. 2018). The sum over edge types of `mean(neighbours) W[type]`, plus `x W_root + b`.
args:
  out: {type: int, min: 1, doc: Output width.}
  bases: {type: int, default: 0, min: 0, doc: "Makes each type's matrix a learned mix of this many. 0 gives each type its own."}
  bias: {type: bool, default: true, doc: Adds a learned vector.}
self_loops: false
params:
  W: {shape: [(bases if bases > 0 else edge_types) * in, out], init: glorot}
  C: {shape: [edge_types, bases], init: glorot}
  W_root: {shape: [in, out], init: glorot}
  b: {shape: [out], init: zeros}
forward: |
  if bases > 0:
      h = flatten(sum_in(reshape(of_edge_type(C) / type_degree, [-1, 1]) * src(x))) @ W
  else:
      h = sum_in((src(x) / type_degree) @ of_edge_type(reshape(W, [edge_types, in, out])))
  h += x @ W_root
  h + b if bias else h
