doc: One step of a GRU, for use inside other layers. Takes the input and the state `h`, and gives the new state.
inputs: [x, h]
params:
  W: {shape: [in, 3 * width(h)], init: glorot}
  U: {shape: [width(h), 3 * width(h)], init: glorot}
  b: {shape: [3 * width(h)], init: zeros}
  c: {shape: [3 * width(h)], init: zeros}
forward: |
  n = width(h)
  of_x, of_h = x @ W + b, h @ U + c
  reset = sigmoid(of_x[:n] + of_h[:n])
  kept = sigmoid(of_x[n:2 * n] + of_h[n:2 * n])
  new = tanh(of_x[2 * n:] + reset * of_h[2 * n:])
  new + kept * (h - new)
