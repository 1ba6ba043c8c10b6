doc: "Takes a shared `[nodes, nodes]` graph, and gives the matrices that `dG/dτ = (Â - I) G` multiplies G by on its way to τ = 1, side by side."
args:
  steps: {type: int, default: 4, min: 1, doc: "Steps of the solver, each with a matrix."}
  method: {type: choice, options: [euler, rk38, discrete], default: euler, doc: "`rk38` has a matrix for each stage. `discrete` gives the powers of Â."}
  last: {type: bool, default: false, doc: Gives only the last matrix.}
forward: |
  identity = arange(nodes) == reshape(arange(nodes), [nodes, 1])
  scale = rsqrt(sum(x) + 1)
  field = (scale * (x + identity) * transpose(scale) - identity) / (1 if method == "discrete" else steps)
  g = identity
  for step in range(steps):
      k1 = field if step == 0 else field @ g
      if method == "rk38":
          second = g + k1 / 3
          k2 = field @ second
          third = g + k2 - k1 / 3
          k3 = field @ third
          fourth = g + k1 - k2 + k3
          g += (k1 + 3 * (k2 + k3) + field @ fourth) / 8
          new = concat(second, third, fourth, g)
      else:
          g += k1
          new = g
      states = new if step == 0 else concat(states, new)
  g if last else states
