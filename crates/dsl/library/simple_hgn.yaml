doc: Simple-HGN (Lv et al. 2021). Layers of `simple_hgn_layer` with ELU, and one more whose result is scaled to length 1. It follows a `table_encoder`.
args:
  out: {type: int, min: 1, doc: Output width.}
  hidden: {type: int, default: 64, min: 1, doc: Width of each head inside.}
  heads: {type: int, default: 8, min: 1, doc: Attention heads inside. The last layer has one.}
  layers: {type: int, default: 2, min: 1, doc: Layers before the last.}
  edge_width: {type: int, default: 64, min: 1, doc: Width of an edge type's learned row.}
  carry: {type: float, default: 0.05, min: 0, max: 1, doc: The share of a layer's attention that comes from the layer before.}
  dropout: {type: float, default: 0.5, min: 0, max: 1, doc: Dropout on each layer's input and attention weights.}
  slope: {type: float, default: 0.05, doc: Slope of the leaky ReLU below zero.}
  normalize: {type: bool, default: true, doc: Scales each output row to length 1.}
forward: |
  h, weight = x, 0
  for layer in separate(layers):
      h, weight = simple_hgn_layer(h, weight, hidden, heads, edge_width, carry if layer > 0 else 0, layer > 0, dropout, slope)
      h = elu(flatten(h))
  h, weight = simple_hgn_layer(h, 0, out, 1, edge_width, 0, true, dropout, slope)
  h = flatten(h)
  h / maximum(sqrt(sum(h ** 2)), 1e-12) if normalize else h
