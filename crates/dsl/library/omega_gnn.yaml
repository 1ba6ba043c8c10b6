doc: ωGCN and ωGAT (Eliasof et al. 2023). Layers of `relu((x - ω (x - S x)) K)` that keep the width, with a learned ω.
args:
  layers: {type: int, default: 1, min: 1, doc: Layers.}
  operator: {type: choice, options: [gcn, gat, sum], default: gcn, doc: "`S`: normalised diffusion, attention, or the plain sum of the neighbours."}
  per: {type: choice, options: [channel, layer, model], default: channel, doc: "One ω for each layer and channel, for each layer, or for all."}
  heads: {type: int, default: 1, min: 1, doc: "Heads of `gat`, whose weights are averaged."}
  batch_norm: {type: bool, default: false, doc: "Follows each layer with `batch_norm`, `linear` and `relu`, as the paper does for graphs."}
  energy: {type: bool, default: false, doc: Records the `dirichlet_energy` of the input and after each layer.}
  recompute: {type: bool, default: false, doc: "Stores each layer's input, and computes the rest again for the gradient."}
params:
  omega: {shape: [1], init: ones}
forward: |
  def measured(h):
      dirichlet_energy(h, normalize=operator != "gat") if energy else h
  x = measured(x)
  for layer in separate(layers):
      x = omega_layer(keep(x) if recompute else x, omega if per == "model" else 1,
                      per=per, operator=operator, heads=heads)
      if batch_norm:
          x = relu(linear(batch_norm(x), in))
      x = measured(x)
  x
