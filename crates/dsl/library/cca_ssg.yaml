doc: "Self-supervised CCA-SSG (Zhang et al. 2021), with dropout of the input as its only augmentation. Gives `body(x)`. Training adds a loss that makes two noisy views of each node agree, and decorrelates the columns."
args:
  body: {type: layers, doc: The encoder. Both views share its parameters.}
  p: {type: float, default: 0.5, min: 0, max: 1, doc: The dropout of each view's input.}
  decorrelation: {type: float, default: 0.01, min: 0, doc: "The weight of the correlations between columns. They cost each node the square of the width."}
forward: |
  if training:
      for view in range(2):
          h = flatten(body(dropout(x, p)))
          n = width(h)
          centered = h - mean_rows(h)
          z = centered * rsqrt(mean_rows(centered ** 2) + 1e-6)
          correlation = mean_rows(reshape(z, [n, 1]) * z)
          identity = reshape(arange(n), [n, 1]) == arange(n)
          add_loss(decorrelation * sum(flatten((correlation - identity) ** 2)))
          if view == 0:
              first = z
      add_loss(mean_rows(sum((z - first) ** 2)))
  body(x)
