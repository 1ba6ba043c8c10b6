doc: Gives its input unchanged, and records its `dirichlet_energy`, half the sum over edges of `|x_i / √d_i - x_j / √d_j|²`. Degrees count a self loop.
args:
  normalize: {type: bool, default: true, doc: Divides by the roots of the degrees.}
self_loops: true
forward: |
  h = x * rsqrt(degree) if normalize else x
  record("dirichlet_energy", sum_rows(sum(flatten((src(h) - dst(h)) ** 2))) / 2)
  x
