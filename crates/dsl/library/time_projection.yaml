doc: "JODIE's embedding: `x (1 + w Δt + b)`, where `Δt` is the node's standardised time since its last event."
params:
  w: {shape: [in], init: normal, scale: 0.1}
  b: {shape: [in], init: zeros}
forward: |
  x * (1 + (idle - gap_mean) / gap_deviation * w + b)
