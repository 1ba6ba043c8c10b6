doc: Integrates `dx/dt = body(x)`. Every step shares the body's parameters.
args:
  body: {type: layers, doc: The derivative. It must keep the width.}
  time: {type: float, default: 1, doc: The time to integrate to.}
  steps: {type: int, default: 4, min: 1, doc: Steps of the solver. `dopri5` first tries a step of this size.}
  method:
    type: choice
    options: [euler, rk4, dopri5]
    default: euler
    doc: The solver. `dopri5` (Dormand and Prince 1980) adapts its steps, and records their number as `ode_steps`.
  recompute: {type: bool, default: false, doc: "Stores one state a step, and computes the rest again for the gradient."}
  rtol: {type: float, default: 1.0e-3, min: 0, doc: The relative error that `dopri5` allows a step.}
  atol: {type: float, default: 1.0e-4, min: 0, doc: The absolute error that `dopri5` allows a step.}
  max_steps: {type: int, default: 16, min: 1, doc: "The most steps that `dopri5` tries, rejected ones included. The run fails if it needs more."}
forward: |
  if method == "dopri5":
      require(atol > 0, "`atol` must be above 0")
      # `share` and `left` are fractions of the time.
      k1, share, left, tried = body(x), 1 / steps, ones([1]), 0
      for attempt in range(max_steps):
          if recompute:
              x, k1 = keep(x), keep(k1)
          if left > 0:
              share = minimum(share, left)
              dt = share * time
              k2 = body(x + dt * (1 / 5 * k1))
              k3 = body(x + dt * (3 / 40 * k1 + 9 / 40 * k2))
              k4 = body(x + dt * (44 / 45 * k1 - 56 / 15 * k2 + 32 / 9 * k3))
              k5 = body(x + dt * (19372 / 6561 * k1 - 25360 / 2187 * k2 + 64448 / 6561 * k3 - 212 / 729 * k4))
              k6 = body(x + dt * (9017 / 3168 * k1 - 355 / 33 * k2 + 46732 / 5247 * k3 + 49 / 176 * k4
                                  - 5103 / 18656 * k5))
              y = x + dt * (35 / 384 * k1 + 500 / 1113 * k3 + 125 / 192 * k4 - 2187 / 6784 * k5 + 11 / 84 * k6)
              k7 = body(y)
              error = dt * (71 / 57600 * k1 - 71 / 16695 * k3 + 71 / 1920 * k4 - 17253 / 339200 * k5
                            + 22 / 525 * k6 - 1 / 40 * k7)
              ratio = error / (atol + rtol * maximum(abs(x), abs(y)))
              size = stop_gradient(sqrt(mean_rows(mean(flatten(ratio ** 2)))))
              if size <= 1:
                  x, k1, left = y, k7, left - share
              # A size that is not a number shrinks the step too.
              share *= where(size < 2000, minimum(0.9 * size ** -0.2, 10), 0.2)
              tried += 1
      require(left <= 0, "`dopri5` did not reach the end in `max_steps`; raise that, `rtol` or `atol`")
      record("ode_steps", tried)
  else:
      dt = time / steps
      for step in range(steps):
          if recompute:
              x = keep(x)
          k1 = body(x)
          if method == "euler":
              x = x + dt * k1
          else:
              k2 = body(x + dt / 2 * k1)
              k3 = body(x + dt / 2 * k2)
              k4 = body(x + dt * k3)
              x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
  x
