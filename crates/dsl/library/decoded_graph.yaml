doc: "Diffuses `x` over the graph that the last `size` columns decode to: each pair is linked with the chance `sigmoid(z·z' + offset)`, under logistic `noise` in training."
inputs: [x, offset, noise]
args:
  size: {type: int, default: in, min: 1, doc: The columns that are decoded.}
  hard: {type: bool, default: true, doc: "Training draws 0 or 1, with the gradient of the chance."}
forward: |
  logit = pairwise(x[-size:], x[-size:]) + offset
  weight = sigmoid(logit + noise if training else logit)
  if training and hard:
      weight = surrogate(weight > 0.5, weight)
  weight = where(of_node(arange(nodes)) == arange(nodes), 1, weight)
  scale = rsqrt(sum(weight))
  scale * mix(weight, scale * x)
