doc: "One evaluation of `dyg_ode`'s outer field: a gated dilated convolution, then a sum over the states of the inner ODE. Takes the steps' channels in a row, and the matrices of `diffusion`."
inputs: [x, matrices]
args:
  channels: {type: int, min: 4, doc: Of each step.}
  dilation: {type: int, default: 1, min: 1, doc: The result is shorter by 6 times as many steps.}
  first: {type: bool, default: true, doc: Also reads the inner ODE's first state.}
  dropout: {type: float, default: 0.3, min: 0, max: 1, doc: Dropout after the gate.}
forward: |
  size = in - 6 * dilation * channels
  for tap in range(7):
      shifted = reshape(x[tap * dilation * channels:tap * dilation * channels + size], [-1, channels])
      taps = shifted if tap == 0 else concat(taps, shifted)
  g = dropout(tanh(inception(taps, channels)) * sigmoid(inception(taps, channels)), dropout)
  # Each direction of the graph has its own map of the first state.
  result = linear(g, channels) + linear(g, channels) if first else 0
  states = flatten(mix(reshape(matrices, [nodes, -1, nodes]), g))
  for state in separate(width(states) // size):
      result += linear(reshape(states[state * size:(state + 1) * size], [-1, channels]), channels, bias=false)
  flatten(result)
