doc: A Transformer over the latest events of both ends of a pair, which sees how often each partner comes in either (Yu et al. 2023).
args:
  length: {type: int, default: 32, min: 1, doc: "Entries of each end, itself included."}
  patch: {type: int, default: 1, min: 1, doc: Entries that make one token.}
  channel: {type: int, default: 50, min: 1, doc: "Width of each channel: time, co-occurrence, and any features."}
  depth: {type: int, default: 2, min: 1, doc: Transformer layers.}
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  time: {type: int, default: 100, min: 1, doc: Width of the time encoding.}
  dropout: {type: float, default: 0.1, min: 0, max: 1, doc: Dropout on what each block adds.}
  input: {type: bool, default: false, doc: "Adds a channel for the partners' features."}
  kernel: {type: choice, options: [none, laplace, rbf, mlp], default: none, doc: "KEAT: this `time_kernel` scales the time and event channels of keys, and its inverse those of queries."}
  sigma: {type: float, default: gap_deviation, doc: "The kernel's scale."}
params:
  count_weight: {shape: [channel], init: uniform, scale: 1}
  count_bias: {shape: [channel], init: uniform, scale: 1}
forward: |
  tokens = history("pair", length, patch)
  filled, ages = of_events(tokens, "filled"), of_events(tokens, "age")
  h = linear(flatten(time_encoding(ages, time) * filled), channel)
  if event_width > 0:
      h = concat(h, linear(flatten(of_events(tokens, "edge_features")), channel))
  timed = width(h)
  counts = reshape(of_events(tokens, "counts"), [patch, 2, 1])
  h = concat(h, linear(flatten(sum(relu(counts * count_weight + count_bias), axis=1)), channel))
  if input:
      h = concat(h, linear(flatten(of_events(tokens, "features")), channel))

  size, scale = width(h), 1
  if kernel != "none":
      # The floor bounds the inverse.
      weight = maximum(time_kernel(sum(flatten(ages)) / sum(flatten(filled)), kernel, sigma), 0.05)
      scale = where(arange(size) < timed, weight, 1)
  for layer in separate(depth):
      normal = layer_norm(h)
      h += dropout(attention(normal / scale, normal * scale, normal, heads), dropout)
      h += dropout(linear(gelu(linear(layer_norm(h), 4 * size)), size), dropout)

  side = max(flatten(of_events(tokens, "side")))
  ends = concat(sum_pool(h * (1 - side)) / sum_pool(1 - side), sum_pool(h * side) / sum_pool(side))
  linear(relu(linear(ends, size)), classes)
