doc: p-Laplacian message passing (Fu et al. 2022), without parameters. `k` steps that weigh each edge by the distance between its ends to the power `p - 2`.
args:
  p: {type: float, default: 2, min: 1, doc: "Below 2, unlike neighbours count for less. 2 is personalised PageRank."}
  mu: {type: float, default: 0.1, min: 0, doc: The pull back to the input.}
  k: {type: int, default: 4, min: 1, doc: Steps.}
  eps: {type: float, default: 0, min: 0, doc: "Added to each squared distance. An edge whose distance is below 1e-10 has weight 0, unless `p` is 2."}
  weighted: {type: bool, default: false, doc: Uses the edges' `weight` column.}
  source: {type: float, default: 1, doc: Multiplies the input's share. The authors' code has 2.}
  scale_by: {type: choice, options: [receiver, sender], default: receiver, doc: The end whose normaliser scales a message. The authors' code has `sender`.}
  gcn: {type: int, default: 0, min: 0, doc: "Above 0, follows with `relu` and a graph convolution of this width, over the last step's edge weights."}
  entropy: {type: bool, default: false, doc: Records the mean `entropy` of the weights with which a node takes its neighbours.}
self_loops: false
forward: |
  f, weights = p_laplacian(x, p=p, mu=mu, k=k, eps=eps, weighted=weighted, source=source, scale_by=scale_by)
  if entropy:
      share = weights / dst(maximum(sum_in(weights), 1e-30))
      record("entropy", -sum_in(share * log(maximum(share, 1e-30))))
  weighted_gcn(relu(f), weights, gcn) if gcn > 0 else f
