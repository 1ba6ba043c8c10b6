doc: Forecasts series on a learned graph. An outer ODE convolves along time, and each of its evaluations solves a diffusion ODE (DyG-ODE, MTGODE).
args:
  channels: {type: int, default: 64, min: 4, doc: Of each step.}
  hidden: {type: int, default: 128, min: 2, doc: Width of the decoder.}
  steps: {type: int, default: 4, min: 1, doc: Steps of the outer solver. Each evaluation adds 6 dilations to the steps that are read.}
  inner_steps: {type: int, default: 4, min: 1, doc: Steps of the inner solver.}
  method: {type: choice, options: [euler, rk38], default: euler, doc: Both solvers.}
  growth: {type: int, default: 1, min: 1, doc: The factor from one evaluation's dilation to the next.}
  temporal: {type: choice, options: [ode, discrete], default: ode, doc: "`discrete` has residual layers with weights of their own."}
  spatial: {type: choice, options: [ode, discrete, last, none], default: ode, doc: "Powers of the graph, only the last inner state, or no edges."}
  neighbors: {type: int, default: 20, min: 1, doc: The most edges into a node.}
  embedding: {type: int, default: 40, min: 1, doc: "Width of the rows of `graph_learner`."}
  dropout: {type: float, default: 0.3, min: 0, max: 1, doc: Dropout after each gate.}
  curriculum: {type: int, default: 0, min: 0, doc: "If above 0, training starts on the first step of the horizon, and adds a step after this many batches."}
state:
  batches: {shape: [1], init: zeros}
params:
  scale: {shape: [nodes, channels], init: ones}
  shift: {shape: [nodes, channels], init: zeros}
forward: |
  graph = zeros([nodes, nodes]) if spatial == "none" else graph_learner(0, embedding, neighbors)
  export_graph(graph)
  def solved(graph):
      diffusion(graph, inner_steps, "discrete" if spatial == "discrete" else method, spatial == "last")
  matrices = concat(solved(graph), solved(transpose(graph)))

  stages, reach = 4 if method == "rk38" and temporal == "ode" else 1, 1
  for evaluation in range(steps * stages):
      reach += 6 * growth ** evaluation
  require(reach >= window, "the convolutions read fewer steps than the window has; raise `steps` or `growth`")
  inputs = flatten(transpose(reshape(concat(readings, phase), [2, window])))
  if reach > window:
      inputs = concat(zeros([2 * (reach - window)]), inputs)
  h = flatten(linear(reshape(inputs, [reach, 2]), channels))

  # Older steps are never read again, and are dropped.
  def newest(a, like):
      a[-width(like):]
  def field(h, evaluation):
      dyg_block(h, matrices, channels, growth ** evaluation, spatial != "last", dropout)
  if temporal == "discrete":
      for layer in separate(steps):
          k = field(h, layer)
          h = newest(h, k) + k
  else:
      for step in range(steps):
          k = field(h, step * stages) / steps
          if method == "rk38":
              k2 = field(newest(h, k) + k / 3, 4 * step + 1) / steps
              k3 = field(newest(h, k2) + k2 - newest(k, k2) / 3, 4 * step + 2) / steps
              k4 = field(newest(h, k3) + newest(k, k3) - newest(k2, k3) + k3, 4 * step + 3) / steps
              k = (newest(k, k4) + 3 * (newest(k2, k4) + newest(k3, k4)) + k4) / 8
          h = newest(h, k) + k

  h -= to_nodes(mean_pool(mean(h)))
  h = h * rsqrt(to_nodes(mean_pool(mean(h * h))) + 1e-5) * of_node(scale) + of_node(shift)
  y = linear(relu(linear(relu(linear(h, hidden // 2)), hidden)), classes)
  if training and curriculum > 0:
      y = where(arange(classes) * curriculum <= batches, y, stop_gradient(y))
      update(batches, batches + 1)
  y
