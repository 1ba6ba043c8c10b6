doc: Forecasts every pair of nodes by the share of a window's snapshots that link it. It has nothing to train.
args:
  decay: {type: float, default: 1, min: 0, max: 1, doc: "The weight of each snapshot, relative to the one after it."}
forward: |
  own_column, linked, total = of_node(arange(nodes)) == arange(nodes), 0, 0
  for t in range(window):
      use_snapshot(t)
      linked, total = decay * linked + minimum(sum_in(src(own_column)), 1), decay * total + 1
  share = clamp(linked / total, 1e-4, 1 - 1e-4)
  flatten(log(share / (1 - share)) * ones([horizon, 1]))
