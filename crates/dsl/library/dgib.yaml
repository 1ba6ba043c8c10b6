doc: Attention over two snapshots at a time, with sampled edges, Gaussian embeddings and a penalty on each (DGIB).
args:
  out: {type: int, default: 128, min: 1, doc: Width of the embedding.}
  depth: {type: int, default: 1, min: 1, doc: Layers.}
  form: {type: choice, options: [categorical, bernoulli], default: categorical, doc: DGIB-Cat or DGIB-Bern.}
  history: {type: choice, options: [attention, average], default: attention, doc: "As in the paper, or as in its code: one snapshot at a time, and a fixed average over them."}
  temperature: {type: float, default: 0.2, doc: "Of the sampled edges. The authors take 10 for `bernoulli`."}
  draws: {type: int, default: 50, min: 1, doc: Gaussian draws that training averages.}
  structure: {type: float, default: 0.01, min: 0, doc: "Weight of the edges' divergence at each step, α β₁."}
  feature: {type: float, default: 0.001, min: 0, doc: "Weight of the embeddings' at each step, α β₁."}
  consensus: {type: float, default: 0.001, min: 0, doc: "Weight of the last embedding's, (1 - α) β₂."}
  normalize: {type: bool, default: true, doc: Gives each row the length 1.}
  dropout: {type: float, default: 0.01, min: 0, max: 1, doc: Dropout on each layer's result.}
  aggregate: {type: choice, options: [mean, sum], default: mean, doc: "Of the sampled neighbours: as in the authors' code, or as in the paper, which keeps a node's degree."}
self_loops: true
forward: |
  attends = history == "attention"
  # The step that is predicted has no edges yet, and reads the last snapshot's.
  steps = window + 1 if attends else window
  states = reshape(linear(x, out), [1, out]) + zeros([steps, 1])
  if attends:
      states += time_encoding(reshape(window - arange(steps), [steps, 1]), out) / sqrt(out)
  of_edges, of_features = 0, 0
  for layer in separate(depth):
      y = flatten(linear(relu(states), 2 * out))
      for t in range(steps):
          now = minimum(t, window - 1)
          before = maximum(t - 1, 0) if attends else t
          use_snapshot(before, now)
          own, latest, earlier = y[2 * out * t:2 * out * (t + 1)], y[2 * out * now:2 * out * (now + 1)], y[2 * out * before:2 * out * (before + 1)]
          message = src(latest) if before == now else where(edge_step == now, src(latest), src(earlier))
          score = leaky_relu(dst(linear(own, 1)) + linear(message, 1, bias=false), 0.2)
          weight, divergence = sampled_attention(score, form, temperature)
          z, ratio = gaussian(sum_in(weight * message) * (degree if aggregate == "sum" else 1), draws)
          z = elu(z)
          z = dropout(z * rsqrt(sum(z * z) + 1e-12) if normalize else z, dropout)
          of_edges, of_features = of_edges + mean_rows(divergence), of_features + mean_rows(ratio)
          if not attends:
              z = z if t == 0 else 0.2 * z + 0.8 / t * past
              past = 0.5 * z if t == 0 else past + sigmoid(t) * z
          new = z if t == 0 else concat(new, z)
      states = reshape(new, [steps, out])
  if training:
      add_loss(structure * of_edges + feature * of_features + consensus * mean_rows(ratio))
      record("edge_divergence", of_edges)
      record("feature_divergence", of_features)
  z
