doc: One layer of Simple-HGN. It is `gat` with a learned term for each edge type in the score, and a residual on the attention. Takes the rows and the layer before's attention, and gives both anew.
inputs: [x, before]
args:
  out: {type: int, min: 1, doc: Width of each head.}
  heads: {type: int, default: 8, min: 1, doc: Attention heads.}
  edge_width: {type: int, default: 64, min: 1, doc: Width of an edge type's learned row.}
  carry: {type: float, default: 0.05, min: 0, max: 1, doc: The share of the attention that comes from the layer before.}
  residual: {type: bool, default: true, doc: "Adds the input, through a linear map where the widths differ."}
  dropout: {type: float, default: 0.5, min: 0, max: 1, doc: Dropout on the input and on the attention weights.}
  slope: {type: float, default: 0.05, doc: Slope of the leaky ReLU below zero.}
self_loops: true
params:
  W: {shape: [in, heads * out], init: glorot, scale: sqrt(2)}
  a_src: {shape: [heads, out], init: glorot}
  a_dst: {shape: [heads, out], init: glorot}
  E: {shape: [edge_types, edge_width], init: normal}
  W_edge: {shape: [edge_width, heads * edge_width], init: glorot, scale: sqrt(2)}
  a_edge: {shape: [heads, edge_width], init: glorot}
forward: |
  x = dropout(x, dropout)
  h = reshape(x @ W, [heads, out])
  of_types = sum(reshape(E @ W_edge, [edge_types, heads, edge_width]) * a_edge)
  score = leaky_relu(src(sum(h * a_src)) + dst(sum(h * a_dst)) + of_edge_type(of_types), slope)
  weight = dropout(softmax_in(score), dropout)
  if carry > 0:
      weight = (1 - carry) * weight + carry * before
  h = sum_in(weight * src(h))
  if residual:
      h += reshape(x if in == heads * out else linear(x, heads * out, bias=false), [heads, out])
  h, stop_gradient(weight)
