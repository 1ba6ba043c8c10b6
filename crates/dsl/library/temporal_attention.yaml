doc: Attention over a node's earlier events, each with its features and its age (TGAT, TGN). A `kernel` makes it KEAT.
args:
  out: {type: int, default: 100, min: 1, doc: "Output width, which the heads share."}
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  time: {type: int, default: 100, min: 1, doc: Width of the time encoding.}
  dropout: {type: float, default: 0.1, min: 0, max: 1, doc: Dropout on the attention weights.}
  merge: {type: choice, options: [mlp, skip], default: mlp, doc: "A perceptron of the result and the input, or their sum as in TGB's TGN."}
  ages: {type: choice, options: [query, update], default: query, doc: "Counted to the score's time, or as in TGB to the neighbour's last event."}
  kernel: {type: choice, options: [none, laplace, rbf, mlp], default: none, doc: "Scales each event's input by this `time_kernel` of its age."}
  sigma: {type: float, default: gap_deviation, doc: "The kernel's scale."}
  time_form: {type: choice, options: [proportional, published], default: proportional, doc: "The `form` of `time_encoding`."}
params:
  E: {shape: [event_width + time, out], init: glorot}
  E_value: {shape: [event_width + time, out], init: glorot}
forward: |
  require(out % heads == 0, "`out` must be a multiple of `heads`")
  size = out // heads
  elapsed = age if ages == "query" else update_age
  event = time_encoding(elapsed, time, time_form)
  if event_width > 0:
      event = concat(edge_features, event)
  weight = 1 if kernel == "none" else time_kernel(elapsed, kernel, sigma)
  query, key, value = linear(x, out) / sqrt(size), linear(x, out), linear(x, out)

  # Each head's columns. With them `E` meets each node once, and not each of its events.
  column = arange(out) - size * reshape(arange(heads), [heads, 1])
  own = (column >= 0) and (column < size)
  score = sum(dst(reshape(query, [heads, size])) * src(reshape(key, [heads, size])))
  score += weight * sum(dst((query * own) @ transpose(E)) * event)
  share = dropout(softmax_in(score), dropout)
  h = flatten(sum_in(share * src(reshape(value, [heads, size]))))
  h += flatten(sum((sum_in(weight * share * event) @ (E if merge == "skip" else E_value)) * own, axis=0))
  h + linear(x, out) if merge == "skip" else linear(relu(linear(concat(h, x), out)), out)
