doc: Runs `graph_gru` over the steps of a window. A step's input is its reading, or without a series the layer's input, and its degree.
args:
  out: {type: int, min: 1, doc: Width of the state.}
  weighted: {type: bool, default: false, doc: "Uses the edges' weights."}
forward: |
  h = 0 * degree * ones([out])
  for t in range(window):
      use_snapshot(t)
      h = graph_gru(concat(readings[t:t + 1] if has_readings else x, log(1 + degree)), h, weighted)
  h
