doc: "Reads its input as a mean, and then a deviation before a softplus. Gives a draw, which in evaluation is the mean, and the draw's log density less that under N(0, I)."
args:
  draws: {type: int, default: 1, min: 1, doc: The result is the mean of this many draws.}
forward: |
  center, spread = x[:in // 2], softplus(x[in // 2:]) + 1e-6
  noise = normal(center) if training else 0
  ratio = sum(((center + spread * noise) ** 2 - noise ** 2) / 2 - log(spread))
  center + spread * noise / sqrt(draws), ratio
