doc: TIGER's two memories, of a node before and after its last event. `body` embeds the second, and its result is the first.
args:
  body: {type: layers, doc: "The graph layers, which keep the width."}
  out: {type: int, default: 100, min: 1, doc: Width of the memories.}
  time: {type: int, default: 100, min: 1, doc: Width of the time encoding.}
  messages: {type: choice, options: [before, after, previous], default: before, doc: "The memory that messages carry. `after` is TGN. `previous` is the memory before the event before, as in TIGER's code."}
  restarter: {type: choice, options: [none, static, transformer], default: none, doc: "What learns to refill dropped memories: a row for each node, or `restarter`."}
  length: {type: int, default: 40, min: 1, doc: "The events that `transformer` reads."}
  input: {type: bool, default: false, doc: "Adds a linear map of the input, such as the nodes' features."}
  updates: {type: choice, options: [after, before], default: after, doc: The memory that the GRU takes as its state.}
  features: {type: bool, default: false, doc: "`transformer` also reads the features of each event's two nodes."}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: "Dropout in `transformer`."}
params:
  guesses: {shape: [nodes, out], init: zeros}
  earlier_guesses: {shape: [nodes, out], init: zeros}
memory:
  before: {shape: [out]}
  after: {shape: [out]}
  previous: {shape: [out]}
  partner: {shape: [out]}
forward: |
  message = concat(before if messages == "before" else previous if messages == "previous" else after, partner)
  if event_width > 0:
      message = concat(message, last_features)
  h = seen * gru_cell(concat(message, time_encoding(gap, time)), after if updates == "after" else before)

  if messages == "previous":
      carried = before
  if restarter != "none":
      if restarter == "static":
          guess = of_node(guesses)
          if messages == "previous":
              earlier = of_node(earlier_guesses)
      else:
          earlier, guess = restarter(x, out, length, time, features=features, dropout=dropout)
      error = mean((guess - stop_gradient(h)) ** 2)
      # Only `previous` reads the first memory after a restart, since an event overwrites it before its message.
      if messages == "previous" or (restarter == "transformer" and messages == "before"):
          error += mean((earlier - before) ** 2)
      if training:
          taught = max_pool(history("memory", 1)) * (1 - stale)
          add_loss(sum_rows(taught * error) / maximum(sum_rows(taught), 1))
      h = where(stale, stop_gradient(guess), h)
      if messages == "previous":
          carried = where(stale, stop_gradient(earlier), before)

  z = body(h + linear(x, out, bias=false) if input else h)
  require(width(z) == out, "`body` must give the width `out`")
  update(after, h)
  if messages != "after" or updates == "before":
      update(before, z)
  if messages == "previous":
      update(previous, carried)
  send(partner, z if messages == "before" else carried if messages == "previous" else h)
  z
