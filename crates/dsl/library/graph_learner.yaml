doc: "A learned directed graph, as a shared `[nodes, nodes]` for `mix`. No pair is linked both ways (MTGNN, DyG-ODE). It reads no input."
args:
  size: {type: int, default: 40, min: 1, doc: Width of a node's two learned rows.}
  neighbors: {type: int, default: 20, min: 1, doc: The most edges into a node.}
  beta: {type: float, default: 3, doc: How soon the weights saturate.}
params:
  first: {shape: [nodes, size], init: normal}
  second: {shape: [nodes, size], init: normal}
forward: |
  a, b = tanh(beta * linear(first, size)), tanh(beta * linear(second, size))
  affinity = a @ transpose(b)
  weights = relu(tanh(beta * (affinity - transpose(affinity))))
  # Saturated weights tie, and noise lets each of them train.
  weights * top_k(weights + 0.01 * uniform(weights) if training else weights, neighbors)
