doc: Leaky integrate-and-fire neurons, fed by `drive(x)`. Gives their firing rates times the threshold, with the gradient of `clamp(drive(x), 0, threshold)`, and records `spikes_per_row`.
args:
  drive: {type: layers, doc: The layers that give each neuron's input.}
  order: {type: int, default: 1, min: 1, max: 2, doc: 2 adds a synaptic current.}
  latency: {type: int, default: 8, min: 1, doc: Time steps of the simulation.}
  threshold: {type: float, default: 1, min: 0, doc: "The potential at which a neuron fires, and which it then loses."}
  leak: {type: float, default: 1, min: 0, max: 1, doc: The share of the potential that a step keeps.}
  synapse: {type: float, default: 1, min: 0, max: 1, doc: The share of the current that a step keeps.}
  normalize: {type: bool, default: true, doc: Scales the current so that the rate follows the drive.}
  input: {type: choice, options: [values, spikes], default: values, doc: "`spikes` draws the input anew at each step, as 0 or 1 with the chances `clamp(x, 0, 1)`."}
  spiking: {type: bool, default: true, doc: "`false` gives the clamp itself, the neurons' smooth twin."}
forward: |
  require(threshold > 0, "`threshold` must be above 0")
  if input == "spikes":
      x = clamp(x, 0, 1)
  c = drive(x)
  rate = clamp(c, 0, threshold)
  if spiking:
      # `span` and `charge` are the potentials that an input of 1 builds up, directly and through the current.
      span, charge, flow = 0, 0, 0
      for step in range(latency):
          flow = synapse * flow + 1 if order == 2 else 1
          span, charge = leak * span + 1, leak * charge + flow
      gain = span / charge if order == 2 and normalize else 1
      current, potential, spike, trace, count = 0, 0, 0, 0, 0
      for step in range(latency):
          fed = gain * (drive(bernoulli(x, x)) if input == "spikes" else c)
          current = synapse * current + fed if order == 2 else fed
          potential = leak * (potential - threshold * spike) + current
          spike = potential >= threshold
          trace, count = leak * trace + spike, count + spike
      record("spikes_per_row", sum(flatten(count)))
      rate = surrogate(trace * (threshold / span), rate)
  rate
