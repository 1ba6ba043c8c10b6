doc: Heterogeneous graph attention (Wang et al. 2019), as PyG's `HANConv`. Attention within each relation, usually a metapath, and then attention over the relations into a type.
args:
  out: {type: int, min: 1, doc: Width of each head.}
  heads: {type: int, default: 1, min: 1, doc: Attention heads.}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: Dropout on the attention weights.}
  slope: {type: float, default: 0.2, doc: Slope of the leaky ReLU below zero.}
self_loops: false
params:
  a_src: {shape: [edge_types, heads, out], init: uniform, scale: sqrt(6 / (heads + out))}
  a_dst: {shape: [edge_types, heads, out], init: uniform, scale: sqrt(6 / (heads + out))}
  W: {shape: [heads * out, heads * out], init: glorot}
  b: {shape: [heads * out], init: zeros}
  q: {shape: [heads * out], init: uniform, scale: sqrt(6 / (1 + heads * out))}
forward: |
  def project(h):
      linear(h, heads * out)
  def attend(h):
      h = reshape(h, [heads, out])
      score = leaky_relu(sum(src(h) * of_edge_type(a_src)) + sum(dst(h) * of_edge_type(a_dst)), slope)
      z = relu(flatten(sum_in(dropout(softmax_in(score), dropout) * src(h))))
      # Divided by their sum below, these are a softmax over the relations. The bounds keep that sum within 32 bits.
      importance = exp(clamp(sum(q * mean_rows(tanh(z @ W + b))), -30, 30))
      concat(importance * z, importance)
  sums = by_relation(attend, by_type(project, x))
  sums[:-1] / where(sums[-1:], sums[-1:], 1)
