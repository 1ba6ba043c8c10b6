doc: Continuous diffusion (Xhonneux et al. 2020), without parameters. Integrates `dh/dt = (A - I) h + x` from `h = x`, with `A = alpha / 2 (I + D^-1/2 Adj D^-1/2)`.
args:
  alpha: {type: float, default: 0.95, min: 0, max: 1, doc: The strength of the diffusion.}
  time: {type: float, default: 10, doc: The time to integrate to.}
  steps: {type: int, default: 10, min: 1, doc: As in `ode`.}
  method: {type: choice, options: [euler, rk4, dopri5], default: euler, doc: As in `ode`.}
forward: |
  def slope(h):
      alpha / 2 * (h + propagate(h, self_loops=false)) - h + x
  ode(x, slope, time=time, steps=steps, method=method)
