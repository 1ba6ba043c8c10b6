doc: Repeats `body` until its result stands still, and takes the gradient of that point, for which no round is stored. `body` must contract.
args:
  body: {type: layers, doc: "One round. It must keep the width, and draw no noise."}
  inject: {type: bool, default: true, doc: "Solves `z = body(z + x)`. Otherwise `z = body(z)`, and the input is only the start."}
  steps: {type: int, default: 20, min: 1, doc: "The most rounds, for the point and for its gradient. Those taken are recorded as `rounds`."}
  tolerance: {type: float, default: 1.0e-5, min: 0, doc: The root mean square of a change that counts as none.}
forward: |
  def step(z):
      body(z + x if inject else z)
  z, change, rounds = x, ones([1]), 0
  for attempt in range(steps):
      if change > 0:
          new = step(z)
          z, change, rounds = new, mean_rows(mean(flatten((new - z) ** 2))) - tolerance ** 2, rounds + 1
  record("rounds", rounds)
  z = stop_gradient(z)
  implicit(step(z), z, steps, tolerance)
