doc: A node's memory of its events, as in TGN and JODIE. The last event is taken in when the node is next read, which trains the cell.
args:
  out: {type: int, default: 100, min: 1, doc: Width of the memory.}
  time: {type: int, default: 100, min: 1, doc: Width of the time encoding.}
  cell: {type: choice, options: [gru, rnn], default: gru, doc: The recurrent cell.}
  input: {type: bool, default: false, doc: "Adds a linear map of the input, such as the nodes' features."}
  time_form: {type: choice, options: [proportional, published], default: proportional, doc: "The `form` of `time_encoding`."}
memory:
  own: {shape: [out]}
  partner: {shape: [out]}
forward: |
  message = concat(own, partner, last_features) if event_width > 0 else concat(own, partner)
  message = concat(message, time_encoding(gap, time, time_form))
  new = gru_cell(message, own) if cell == "gru" else tanh(linear(message, out))
  h = seen * new
  update(own, h)
  send(partner, h)
  h + linear(x, out, bias=false) if input else h
