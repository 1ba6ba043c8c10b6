doc: The steps of `pgnn`, for use inside other layers. Gives the result, and the last step's weight of each edge.
args:
  p: {type: float, default: 2, min: 1, doc: As in `pgnn`.}
  mu: {type: float, default: 0.1, min: 0, doc: As in `pgnn`.}
  k: {type: int, default: 4, min: 1, doc: As in `pgnn`.}
  eps: {type: float, default: 0, min: 0, doc: As in `pgnn`.}
  weighted: {type: bool, default: false, doc: As in `pgnn`.}
  source: {type: float, default: 1, doc: As in `pgnn`.}
  scale_by: {type: choice, options: [receiver, sender], default: receiver, doc: As in `pgnn`.}
self_loops: false
forward: |
  require(mu > 0, "`mu` must be above 0")
  d, w = (weighted_degree, edge_weight) if weighted else (degree, 1)
  norm = where(d > 0, rsqrt(d), 0)
  pull = 2 * mu / p
  f = x
  for step in range(k):
      h = norm * f
      m = w
      if p != 2:
          square = w * sum((src(h) - dst(h)) ** 2) + eps
          # Choosing before the power keeps 0 × ∞ out of the gradient. Below the bound it would overflow.
          apart = square > 1e-20
          m = w * apart * exp((p / 2 - 1) * log(where(apart, square, 1)))
      alpha = 1 / (sum_in(m) * norm ** 2 + pull)
      if scale_by == "receiver":
          weights, around = dst(alpha * norm) * m * src(norm), alpha * norm * sum_in(m * src(h))
      else:
          weights, around = dst(norm) * m * src(alpha * norm), norm * sum_in(m * src(alpha * h))
      f = around + source * pull * alpha * x
  f, weights
