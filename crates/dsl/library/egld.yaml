doc: EGLD (Zhang and Li), between its linear encoder and head. A learned mask `M` chooses between a low-pass and a high-pass `graph_filter`, and the result is `[M low, (1 - M) high]`.
args:
  time: {type: float, default: 2, doc: The time to integrate to.}
  steps: {type: int, default: 2, min: 1, doc: As in `ode`.}
  method: {type: choice, options: [euler, rk4, dopri5], default: euler, doc: As in `ode`.}
  tau: {type: float, default: 1, min: 0, doc: The mask's temperature.}
  coordination: {type: float, default: 0.1, min: 0, doc: The weight of `coordination_loss`.}
  per_class: {type: choice, options: [sum, mean], default: sum, doc: As in `coordination_loss`.}
  channels: {type: choice, options: [both, low, high], default: both, doc: "One channel alone is the result as it is, without a mask."}
  mask: {type: choice, options: [learned, fixed], default: learned, doc: "`fixed` gives the first columns to the low-pass channel, at every node."}
  share: {type: float, default: 0.5, min: 0, max: 1, doc: The share of the columns that a `fixed` mask gives it.}
params:
  W: {shape: [2 * in, in], init: glorot}
  b: {shape: [in], init: zeros}
forward: |
  def filtered(band):
      graph_filter(x, band, time=time, steps=steps, method=method)
  if channels == "both":
      low, high = filtered("low"), filtered("high")
      if mask == "learned":
          require(tau > 0, "`tau` must be above 0")
          m = sigmoid((concat(low, high) @ W + b) / tau)
          if coordination > 0:
              m = coordination_loss(m, coordination, per_class=per_class)
      else:
          m = arange(in) + 0.5 < share * in
      concat(m * low, (1 - m) * high)
  else:
      filtered(channels)
