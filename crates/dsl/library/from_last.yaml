doc: Forecasts the change from the last reading. `body` also gets each reading's distance from it, the gaps, and the place in the cycle.
args:
  body: {type: layers, doc: The layers before the last linear map.}
forward: |
  last, angle = readings[-1:], 6.283185307179586 * phase[-1:]
  # It starts near the naive forecast.
  last + 0.1 * linear(body(concat(x, readings - last, observed, sin(angle), cos(angle))), classes)
