doc: Heterogeneous graph transformer (Hu et al. 2020), as PyG's `HGTConv`. Keys, queries and values have weights for each node type, and each edge type maps the keys and the values again.
args:
  out: {type: int, min: 1, doc: Width of each head.}
  heads: {type: int, default: 1, min: 1, doc: Attention heads.}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: Dropout on the update.}
self_loops: false
params:
  W_key: {shape: [edge_types, heads, out, out], init: uniform, scale: rsqrt(out)}
  W_value: {shape: [edge_types, heads, out, out], init: uniform, scale: rsqrt(out)}
  prior: {shape: [edge_types, heads], init: ones}
  skip: {shape: [node_types], init: ones}
forward: |
  def key(h):
      linear(h, heads * out)
  def query(h):
      linear(h, heads * out)
  def value(h):
      linear(h, heads * out)
  def output(h):
      linear(h, heads * out)
  # The heads' matrices lie on the diagonal of one, so that a single product serves them all.
  diagonal = reshape(reshape(arange(heads), [heads, 1]) == arange(heads), [heads, 1, heads, 1])
  def on_edges(h, W):
      W = reshape(reshape(W, [edge_types, heads, out, 1, out]) * diagonal, [edge_types, heads * out, heads * out])
      reshape(src(h) @ of_edge_type(W), [heads, out])

  k, q, v = by_type(key, x), by_type(query, x), by_type(value, x)
  k = on_edges(k, W_key * reshape(prior * rsqrt(out), [edge_types, heads, 1, 1]))
  weight = softmax_in(sum(k * dst(reshape(q, [heads, out]))))
  h = dropout(by_type(output, gelu(flatten(sum_in(weight * on_edges(v, W_value))))), dropout)
  if in == heads * out:
      gate = of_node_type(sigmoid(skip))
      h = gate * h + (1 - gate) * x
  h
