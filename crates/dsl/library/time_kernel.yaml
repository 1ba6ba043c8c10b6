doc: A weight that falls with the age `x`, from 1 at age 0 for the fixed kernels (KEAT).
args:
  kernel: {type: choice, options: [laplace, rbf, mlp], default: laplace, doc: "`exp(-x/σ)`, `exp(-x²/σ²)`, or a learned function of `x/σ`."}
  sigma: {type: float, default: gap_deviation, doc: "The scale σ, in the events' unit of time."}
forward: |
  require(sigma > 0, "`sigma` must be above 0")
  scaled = x / sigma
  if kernel == "mlp":
      weight = sigmoid(linear(relu(linear(scaled, 16)), 1))
  else:
      weight = exp(-scaled if kernel == "laplace" else -scaled * scaled)
  weight
