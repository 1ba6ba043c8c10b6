doc: Graph-coupled oscillators (Rusch et al. 2022). Steps of `y += dt (relu(coupling(x)) - gamma x - damping y)` and `x += dt y`, from `y = x`, that share the coupling's parameters.
args:
  coupling: {type: layers, doc: The layers that couple the nodes. They must keep the width.}
  steps: {type: int, default: 2, min: 1, doc: Steps.}
  dt: {type: float, default: 1, doc: The size of a step.}
  gamma: {type: float, default: 0, doc: The pull towards 0.}
  damping: {type: float, default: 0, doc: The friction.}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: Dropout on `x` and `y` after each step.}
forward: |
  y = x
  for step in range(steps):
      force = relu(coupling(x))
      if gamma != 0:
          force -= gamma * x
      if damping != 0:
          force -= damping * y
      y += dt * force
      x += dt * y
      x, y = dropout(x, dropout), dropout(y, dropout)
  x
