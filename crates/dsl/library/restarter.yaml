doc: Estimates a node's memory before and after its last event from its latest events alone, for `dual_memory` (TIGER-T).
args:
  out: {type: int, min: 1, doc: Width of the memory.}
  length: {type: int, default: 40, min: 1, doc: The events that it reads.}
  time: {type: int, default: 100, min: 1, doc: Width of the time encoding.}
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  features: {type: bool, default: false, doc: "Each token also has the features of the event's other end, and the first token the node's own."}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: Dropout on the attention weights and on what the block adds.}
forward: |
  tokens = history("memory", length + 1)
  position = of_events(tokens, "position")
  token = concat(of_events(tokens, "alias") == arange(length + 1), of_events(tokens, "direction"))
  token = concat(token, time_encoding(of_events(tokens, "age"), time))
  if event_width > 0:
      token = concat(token, of_events(tokens, "edge_features"))
  if features:
      token = concat(token, of_events(tokens, "features"))

  # Only the first token's output is read. Its query is the same for all nodes, so attention is a weighted mean.
  weight = reshape(exp(clamp(linear(token, heads), -15, 15)), [heads, 1]) * (position != 1)
  h = linear(flatten(sum_pool(dropout(weight, dropout) * token) / maximum(sum_pool(weight), 1e-9)), out)
  before = linear(h + dropout(linear(relu(linear(layer_norm(h), out)), out), dropout), out)
  before, linear(relu(linear(concat(before, sum_pool(token * (position == 1))), out)), out)
