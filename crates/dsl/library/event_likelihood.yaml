doc: Each token's term in the log-likelihood of a `history` under a point process, by the trapezoid rule. Takes the groups' intensities, the one-hot group, and the time since the event before.
inputs: [rates, groups, elapsed]
forward: |
  position = of_events(elapsed, "position")
  older, newer = src(position) == dst(position) + 1, src(position) == dst(position) - 1
  span = (sum_in(older) * elapsed + sum_in(newer * src(elapsed))) / 2
  (position > 0) * log(sum(rates * groups) + 1e-12) - span * sum(rates)
