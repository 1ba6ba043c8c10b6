doc: GADL's dual-pass encoder. A low-pass and a high-pass stack of `band_gcn`, side by side.
args:
  out: {type: int, min: 1, doc: The width of each stack. The result is twice as wide.}
  layers: {type: int, default: 2, min: 1, doc: The layers of each stack.}
  residual: {type: bool, default: false, doc: Adds a linear map of the input after each layer.}
  activation: {type: choice, options: [none, relu, tanh], default: none, doc: Follows each layer.}
  shared: {type: bool, default: true, doc: "Whether the two graphs of an `alignment` have the same weights."}
  second: {type: choice, options: [high, low], default: high, doc: "The second stack's band. `low` is the paper's ablation, at the same width."}
forward: |
  for stack in separate(2):
      h = x
      if residual:
          skip = linear(x, out) if shared else typed_linear(x, out)
      for layer in separate(layers):
          h = band_gcn(h, out, band="low" if stack == 0 else second, typed=not shared)
          if residual:
              h = h + skip
          h = relu(h) if activation == "relu" else tanh(h) if activation == "tanh" else h
      both = h if stack == 0 else concat(both, h)
  both
