doc: A two-layer perceptron of a pair's two rows, as TGN scores an event.
args:
  hidden: {type: int, default: in, min: 1, doc: Width inside the perceptron.}
  recent: {type: bool, default: false, doc: "On events, also reads whether each end is a neighbour of the other (TIGER)."}
forward: |
  h = head(linear(x, hidden)) + tail(linear(x, hidden))
  if recent:
      h += linear(pair_recent, hidden, bias=false)
  linear(relu(h), classes)
