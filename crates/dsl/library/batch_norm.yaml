doc: Batch normalisation. Training uses each column's mean and variance over the batch, and evaluation their running averages.
args:
  momentum: {type: float, default: 0.1, min: 0, max: 1, doc: The share of each batch in the running averages.}
  eps: {type: float, default: 1.0e-5, min: 0, doc: Added to the variance.}
params:
  scale: {shape: [in], init: ones}
  shift: {shape: [in], init: zeros}
state:
  running_mean: {shape: [in], init: zeros}
  running_var: {shape: [in], init: ones}
forward: |
  if training:
      center = mean_rows(x)
      variance = mean_rows((x - center) ** 2)
      n = count_rows(x)
      # Fewer than two rows, as a rare node type may have, say nothing of the variance.
      rate = momentum * (n > 1)
      update(running_mean, running_mean + rate * (center - running_mean))
      update(running_var, running_var + rate * (variance * n / maximum(n - 1, 1) - running_var))
  else:
      center, variance = running_mean, running_var
  (x - center) * (scale * rsqrt(variance + eps)) + shift
