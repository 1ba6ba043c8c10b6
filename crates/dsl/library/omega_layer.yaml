doc: One layer of `omega_gnn`, for use inside other layers. Takes the input and a factor of ω.
inputs: [x, factor]
args:
  per: {type: choice, options: [channel, layer, model], default: channel, doc: "Learns a further factor for each channel, one for all, or none."}
  operator: {type: choice, options: [gcn, gat, sum], default: gcn, doc: As in `omega_gnn`.}
  heads: {type: int, default: 1, min: 1, doc: As in `omega_gnn`.}
self_loops: operator != "sum"
params:
  K: {shape: [in, in], init: identity}
  omega: {shape: [in if per == "channel" else 1], init: ones}
  a_src: {shape: [in, heads], init: glorot}
  a_dst: {shape: [in, heads], init: glorot}
forward: |
  if operator == "gcn":
      around = propagate(x)
  elif operator == "gat":
      around = sum_in(mean(softmax_in(leaky_relu(src(x @ a_src) + dst(x @ a_dst), 0.2))) * src(x))
  else:
      around = sum_in(src(x))
  w = factor if per == "model" else factor * omega
  relu((x - w * (x - around)) @ K)
