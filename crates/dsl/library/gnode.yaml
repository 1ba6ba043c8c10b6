doc: Forecasts every pair of nodes at any time. States follow an ODE on the graph that they decode to, and a graph GRU takes in each snapshot (GNODE).
args:
  out: {type: int, default: 32, min: 1, doc: Width of a state.}
  depth: {type: int, default: 2, min: 1, doc: "Stacked states, of which the last is decoded."}
  encoder: {type: choice, options: [ode, recurrent], default: ode, doc: Whether states move between snapshots.}
  decoder: {type: choice, options: [ode, recurrent], default: ode, doc: "`recurrent` takes one GRU step a snapshot, whatever the times."}
  variational: {type: bool, default: true, doc: Draws the decoder's first state from a Gaussian.}
  beta: {type: float, default: 1, min: 0, doc: "Weight of its divergence, against the sum of the pairs' losses."}
  method: {type: choice, options: [euler, rk4], default: rk4, doc: The solver.}
  steps: {type: int, default: 1, min: 1, doc: Its steps from one snapshot to the next.}
  hard: {type: bool, default: true, doc: Training draws each edge of the decoded graph as 0 or 1.}
  adjoint: {type: bool, default: false, doc: "Takes the gradient of the `ode` decoder from the adjoint ODE, solved backwards by Euler steps, and not through the solver."}
params:
  offset: {shape: [1], init: ones, scale: -4}
forward: |
  # One symmetric draw serves the whole solve, so that the right side is a function.
  u = clamp(uniform(zeros([nodes, nodes])), 1e-6, 1 - 1e-6)
  upper = log(u / (1 - u)) * (arange(nodes) > reshape(arange(nodes), [nodes, 1]))
  noise = of_node(upper + transpose(upper))
  def around(z):
      decoded_graph(z, offset, noise, out, hard)
  def flow(z, t, field):
      def slope(z):
          (step_times[t:t + 1] - step_times[t - 1:t]) * field(around(z))
      ode(z, slope, 1, steps, method)
  def between(h):
      tanh(linear(h, depth * out)) / window
  def after(h):
      tanh(linear(h, depth * out)) / horizon

  z = 0 * degree * ones([depth * out])
  for t in range(window):
      if t > 0 and encoder == "ode":
          z = flow(z, t, between)
      use_snapshot(t)
      # Normalising hides a node's own row among its neighbours', and how many they are.
      h = concat(x, gcn(x, out), log(1 + degree))
      for level in separate(depth):
          h = graph_gru(h, z[level * out:(level + 1) * out])
          new = h if level == 0 else concat(new, h)
      z = new

  both = concat(z, x)
  z = linear(both, depth * out)
  if variational and training:
      log_var = linear(both, depth * out) - 4
      add_loss(beta * mean_rows(sum(exp(log_var) + z ** 2 - 1 - log_var)) / (2 * classes))
      z += exp(log_var / 2) * normal(z)
  backwards = adjoint and training and decoder == "ode"
  start = z
  for t in range(window, window + horizon):
      z = flow(z, t, after) if decoder == "ode" else gru_cell(around(z), z)
      if backwards:
          z = stop_gradient(z)
          path = z if t == window else concat(path, z)
      else:
          top = z[-out:] if decoder == "ode" else linear(z, out)
          logit = pairwise(top, top) + offset
          logits = logit if t == window else concat(logits, logit)

  if backwards:
      size = depth * out
      for k in range(horizon):
          top = path[(k + 1) * size - out:(k + 1) * size]
          logits = pairwise(top, top) + offset if k == 0 else concat(logits, pairwise(top, top) + offset)
      jumps, a, total = stop_gradient(loss_gradient(path)), 0, 0
      for back in range(horizon):
          k = horizon - 1 - back
          z, a = path[k * size:(k + 1) * size], a + jumps[k * size:(k + 1) * size]
          dt = (step_times[window + k:window + k + 1] - step_times[window + k - 1:window + k]) / steps
          for step in range(steps):
              change = dt * after(around(z))
              along = sum_rows(sum(a * change))
              total += along
              z, a = stop_gradient(z - change), stop_gradient(a + gradient(along, z))
      # This term is 0, and its gradient is the adjoint's for the field's weights and for the first state.
      total += sum_rows(sum(a * start))
      add_loss(total - stop_gradient(total))
  logits
