doc: Applies `body` several times, each with parameters of its own unless they are tied.
args:
  body: {type: layers, doc: The layers to repeat.}
  times: {type: int, min: 1, doc: How often.}
  tied: {type: bool, default: false, doc: Gives every pass the same parameters.}
  recompute: {type: bool, default: false, doc: "Stores each pass's input, and computes the rest again for the gradient."}
forward: |
  def once(h):
      body(keep(h) if recompute else h)
  if tied:
      for step in range(times):
          x = once(x)
  else:
      for step in separate(times):
          x = once(x)
  x
