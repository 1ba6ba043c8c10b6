doc: One step of a GRU whose gates are graph convolutions, for use inside other layers. Takes the input and the state `h`.
inputs: [x, h]
args:
  weighted: {type: bool, default: false, doc: "Uses the edges' weights."}
forward: |
  n = width(h)
  gates = sigmoid(gcn(concat(x, h), 2 * n, weighted=weighted))
  new = tanh(gcn(concat(x, gates[:n] * h), n, weighted=weighted))
  new + gates[n:] * (h - new)
