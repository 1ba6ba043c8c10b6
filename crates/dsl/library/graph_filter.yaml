doc: One channel of `egld`, without parameters. Integrates `dh/dt = (A - I) h + x` (low-pass) or `dh/dt = x - A h` (high-pass) from `h = x`, where `A` is `propagate`.
args:
  band: {type: choice, options: [low, high], doc: The frequencies that pass.}
  time: {type: float, default: 2, doc: The time to integrate to.}
  steps: {type: int, default: 2, min: 1, doc: As in `ode`.}
  method: {type: choice, options: [euler, rk4, dopri5], default: euler, doc: As in `ode`.}
forward: |
  def slope(h):
      propagate(h) - h + x if band == "low" else x - propagate(h)
  ode(x, slope, time=time, steps=steps, method=method)
