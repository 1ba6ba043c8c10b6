doc: EasyDGL for traffic. Two `sage` layers, then `intensity_attention`, where an event is a reading well under the node's mean.
args:
  out: {type: int, default: 32, min: 1, doc: Width inside.}
  heads: {type: int, default: 8, min: 1, doc: Attention heads.}
  groups: {type: int, default: 5, min: 1, doc: "Kinds of node, as `clusters` of their readings."}
  threshold: {type: float, default: 1, doc: "A scaled reading is an event if it is this far below 0."}
  mask: {type: float, default: 0.05, min: 0, max: 1, doc: "The share of nodes that training hides as keys, and whose queries get their labels."}
  intensity: {type: bool, default: true, doc: "Without it, the attention is plain and there is no likelihood."}
  likelihood: {type: float, default: 1.0e-4, min: 0, doc: Weight of the events' likelihood in the loss.}
  calendar: {type: bool, default: false, doc: "Makes the bias between groups depend on the position in the task's `period`."}
self_loops: true
params:
  rows: {shape: [nodes, out], init: normal, scale: 0.02}
forward: |
  last, angle = readings[-1:], 6.283185307179586 * phase[-1:]
  h = relu(linear(concat(x, readings - last, sin(angle), cos(angle)), out) + of_node(rows))
  for layer in separate(2):
      h += relu(sage(h, out))

  is_event, group = (readings < -threshold) * observed, clusters(readings, groups)
  elapsed = min(where(is_event, window - 1 - arange(window), window)) / window
  is_masked = bernoulli(last, mask) if training else 0 * last
  query = where(is_masked, linear(labels, out), h) if training and mask > 0 else h
  if calendar:
      elapsed = concat(elapsed, sin(angle), cos(angle))
  added, rates = intensity_attention(query, group, elapsed, 1 - is_masked, heads, intensity=intensity,
                                     calendar=2 if calendar else 0)
  if training and intensity and likelihood > 0:
      # A neighbour's event counts under its group, and the intensities hold for the whole window.
      counts = mean_in(src(group * mean(is_event)))
      add_loss(-likelihood * mean_rows(sum(counts * log(rates + 1e-12) - rates)))
  last + 0.1 * linear(relu(linear(concat(h, added), out)), classes)
