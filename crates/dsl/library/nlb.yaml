doc: NLB's model. A status, updated from both ends' last embeddings, and attention without a query over the node's events and itself.
args:
  out: {type: int, default: 100, min: 1, doc: Width of the status and of the result.}
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  time: {type: int, default: 100, min: 1, doc: Width of the time encoding.}
  dropout: {type: float, default: 0.1, min: 0, max: 1, doc: Dropout on the status.}
  clock: {type: choice, options: [relative, absolute], default: relative, doc: "Encodes ages, or as the paper does the times themselves."}
  input: {type: bool, default: false, doc: "Adds a linear map of the input, such as the nodes' features."}
self_loops: true
memory:
  own: {shape: [out]}
  partner: {shape: [out]}
forward: |
  require(out % heads == 0, "`out` must be a multiple of `heads`")
  record = concat(own, partner, last_features) if event_width > 0 else concat(own, partner)
  record = concat(record, time_encoding(gap if clock == "relative" else last_time, time))
  status = dropout(seen * gru_cell(record, own), dropout)
  if input:
      status += linear(x, out, bias=false)

  event = concat(time_encoding(age if clock == "relative" else event_time, time), direction == 0)
  if event_width > 0:
      event = concat(event, edge_features)
  message = relu(src(linear(status, out)) + linear(event, out, bias=false))
  share = reshape(softmax_in(linear(message, heads, bias=false)), [heads, 1])
  h = flatten(sum_in(share * reshape(message, [heads, out // heads])))
  z = linear(relu(linear(concat(status, h), out)), out)
  update(own, z)
  send(partner, z)
  z
