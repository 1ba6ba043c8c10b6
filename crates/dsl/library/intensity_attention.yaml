doc: EasyDGL's attention, whose messages are scaled by the intensity of their source's group. Takes the rows, their one-hot groups, the time since their last event, and whether each may be a key. Gives new rows and the intensities.
inputs: [x, groups, elapsed, visible]
args:
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  hidden: {type: int, default: 8, min: 1, doc: Width of each group's gate.}
  beta: {type: float, default: 1, doc: Weight of the bias between groups.}
  intensity: {type: bool, default: true, doc: "Without it every intensity is 1."}
  calendar: {type: int, default: 0, min: 0, doc: "The columns of calendar features that follow the time in `elapsed`. With any, the bias between groups is a perceptron of them."}
params:
  affinity: {shape: [width(groups), width(groups)], init: zeros}
  W: {shape: [in // heads, width(groups) * hidden], init: glorot}
  drift: {shape: [heads, width(groups) * hidden], init: zeros}
  w: {shape: [heads, width(groups), hidden], init: normal, scale: 0.1}
  base: {shape: [heads, width(groups)], init: zeros}
  log_scale: {shape: [heads, width(groups)], init: zeros}
forward: |
  require(in % heads == 0, "the width must be a multiple of `heads`")
  shape = [heads, in // heads]
  count = width(groups)
  value = reshape(linear(x, in), shape)
  score = sum(dst(reshape(linear(x, in), shape)) * src(reshape(linear(x, in), shape))) / sqrt(in // heads)
  toward = groups @ affinity
  if calendar > 0:
      matrix = reshape(linear(relu(linear(elapsed[-calendar:], 2 * hidden)), count * count), [count, count])
      toward, elapsed = toward + flatten(sum(matrix * groups)), elapsed[:1]
  score += beta * tanh(sum(dst(toward) * src(groups)))
  share = softmax_in(where(src(visible), score, -1e30)) * src(visible)

  gates = reshape(sigmoid(sum_in(share * src(value)) @ W + elapsed * drift), [heads, count, hidden])
  rates = exp(log_scale) * softplus((reshape(sum(gates * w), [heads, count]) + base) / exp(log_scale))
  rates = rates if intensity else 1 + 0 * elapsed * ones([heads, count])
  flatten(sum_in(share * sum(dst(rates) * src(groups)) * src(value))), flatten(mean(rates, axis=0))
