doc: The fixed point of a ring of graph convolutions, one for each step of the window (IDGNN). Each step's input is its reading, or without a series the layer's input.
args:
  out: {type: int, default: 16, min: 1, doc: Width of the embedding.}
  trainer: {type: choice, options: [bilevel, implicit, no_loop], default: bilevel, doc: "`bilevel_point`, `fixed_point`, or a single round."}
  kappa: {type: float, default: 0.99, min: 0, max: 1, doc: "The bound on each row of the weights, which makes the point unique."}
  shared: {type: bool, default: false, doc: One matrix serves every step.}
  point_rate: {type: float, default: 0.9, min: 0, max: 1, doc: "η₁ of `bilevel`."}
  solve_rate: {type: float, default: 0.1, min: 0, doc: "η₂ of `bilevel`."}
  steps: {type: int, default: 10, min: 1, doc: The most rounds.}
  tolerance: {type: float, default: 5.0e-6, min: 0, doc: The change that counts as none.}
self_loops: true
params:
  W: {shape: ["out if shared else window * out", out], init: uniform, scale: 1 / out}
forward: |
  update(W, l1_ball(W, kappa))
  def round(z):
      for t in range(window):
          use_snapshot(t)
          # With each end's own degree, the norm of a directed graph's matrix is at most 1 too.
          sent = src(z * rsqrt(maximum(weighted_out_degree, 1e-12)))
          around = sum_in(edge_weight * sent) * rsqrt(maximum(weighted_degree, 1e-12))
          first = 0 if shared else t * out * out
          weights = reshape(flatten(W)[first:first + out * out], [out, out])
          z = relu(around @ transpose(weights) + linear(readings[t:t + 1] if has_readings else x, out))
      z
  start = 0 * degree * ones([out])
  if trainer == "bilevel":
      z = bilevel_point(start, round, point_rate, solve_rate, steps, tolerance)
  elif trainer == "implicit":
      z = fixed_point(start, round, false, steps, tolerance)
  else:
      z = round(start)
  z
