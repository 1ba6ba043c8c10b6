doc: One block of `dsrd`. Takes the hidden rows, the rows that neighbours send, and the state of the block below. Gives new rows and its own state.
inputs: [x, base, below]
args:
  level: {type: int, min: 1, doc: "The block's number. Above 1, the state below diffuses along events."}
  heads: {type: int, default: 4, min: 1, doc: "Heads, each with a square state."}
  decay: {type: bool, default: true, doc: Weighs events by a learned decay of their age.}
  dropout: {type: float, default: 0.1, min: 0, max: 1, doc: Dropout on what the block adds.}
  events: {type: choice, options: [last, sum], default: last, doc: "As `inflow` of `dsrd`. With `sum`, the state that it takes and gives is the stored one."}
params:
  rate: {shape: [heads, 1], init: zeros}
  power: {shape: [heads, 1], init: zeros}
  gate: {shape: [heads, 1, 1], init: zeros}
  spread: {shape: [heads, 1, 1], init: zeros}
memory:
  kept: {shape: [heads, in // heads, in // heads]}
  inflow: {shape: [heads, in // heads, in // heads]}
  absorbed: {shape: [2]}
forward: |
  require(in % heads == 0, "the width must be a multiple of `heads`")
  size = in // heads
  event = time_encoding(age, in)
  if event_width > 0:
      event += linear(edge_features, in, bias=false)
  # Two linear maps in a row are one, so the event's own is left out.
  key = reshape(src(linear(base, in)) + linear(event, in, bias=false), [heads, size])
  value = reshape(src(linear(base, in)) + linear(event, in, bias=false), [heads, size])
  query = reshape(linear(x, in), [heads, size])

  weight = sigmoid(sum(dst(query * rsqrt(sum(query * query) + 1e-12)) * key) * rsqrt(sum(key * key) + 1e-12))
  # Both rates start at 0.1.
  if decay:
      weight *= exp(-softplus(rate - 2.25) * exp(sigmoid(power) * log(maximum(log(1 + age), 1e-6))))
  added = sum_in(reshape(weight * key, [heads, size, 1]) * reshape(value, [heads, 1, size]))
  added /= reshape(maximum(sum_in(weight), 1), [heads, 1, 1])

  state = kept
  if level > 1 and events == "sum":
      # `absorbed` has `seen` and `last_time` from before the node's last batch, whose events are still to diffuse.
      is_new = (dst(absorbed[:1]) == 0) or (event_time > dst(absorbed[1:]))
      is_new = is_new * dst(seen) * (event_time <= dst(last_time))
      share = is_new * exp(-level * softplus(spread - 2.25) * log(1 + maximum(dst(last_time) - event_time, 0)))
      state += sum_in(share * src(below)) / maximum(sum_in(share), 1)
      update(absorbed, concat(seen, last_time))
  elif level > 1:
      state += exp(-level * softplus(spread - 2.25) * log(1 + idle)) * inflow
      send(inflow, below)
  state = sigmoid(gate) * state + (1 - sigmoid(gate)) * added
  update(kept, state)
  z = x + dropout(layer_norm(flatten(sum(reshape(query, [heads, size, 1]) * state, axis=1)) / sqrt(size)), dropout)
  z + dropout(linear(gelu(linear(layer_norm(z), 4 * in)), in), dropout), kept if events == "sum" else state
