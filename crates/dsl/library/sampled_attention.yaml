doc: "DGIB's random choice of edges. Takes their scores, and gives their weights and each node's divergence from an even choice. Evaluation uses the chances."
inputs: [score]
args:
  form: {type: choice, options: [categorical, bernoulli], default: categorical, doc: "One relaxed draw for each node, or for each edge."}
  temperature: {type: float, default: 0.2, doc: Of the relaxation.}
forward: |
  require(temperature > 0, "`temperature` must be above 0")
  u, count = clamp(uniform(score), 1e-6, 1 - 1e-6), dst(degree)
  if form == "categorical":
      p = softmax_in(score)
      weight = softmax_in((score - log(-log(u))) / temperature) if training else p
      divergence = p * log(maximum(count * p, 1e-12))
  else:
      p, prior = clamp(sigmoid(score), 0.01, 0.99), clamp(1 / count, 0.01, 0.99)
      weight = (sigmoid(log(p * u / ((1 - p) * (1 - u))) / temperature) if training else p) / count
      divergence = p * log(p / prior) + (1 - p) * log((1 - p) / (1 - prior))
  weight, sum_in(divergence)
