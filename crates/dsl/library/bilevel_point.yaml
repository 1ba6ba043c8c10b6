doc: "A fixed point of `body` that trains without an inner loop (IDGNN): each training window keeps estimates of the point and of a Hessian solve, and moves both one step."
args:
  body: {type: layers, doc: "One round. It must keep the width, contract, and draw no noise."}
  point_rate: {type: float, default: 0.9, min: 0, max: 1, doc: "The step of the point's estimate, η₁."}
  solve_rate: {type: float, default: 0.1, min: 0, doc: "The step of the solve, η₂."}
  steps: {type: int, default: 20, min: 1, doc: "The most rounds of `fixed_point`, which evaluation uses."}
  tolerance: {type: float, default: 1.0e-5, min: 0, doc: Its tolerance.}
memory:
  point: {shape: [in]}
  solve: {shape: [in]}
forward: |
  if training:
      z = point
      next = body(z)
      slope = gradient(sum_rows(sum((z - next) ** 2)), z)
      curvature = gradient(sum_rows(sum(slope * solve)), z)
      v = stop_gradient(solve - solve_rate * (curvature - loss_gradient(z)))
      # This term is 0, and its gradient is what the point's movement adds to the loss's.
      along = sum_rows(sum(slope * v))
      add_loss(stop_gradient(along) - along)
      update(point, z + point_rate * (next - z))
      update(solve, v)
  else:
      next = fixed_point(x, body, false, steps, tolerance)
  next
