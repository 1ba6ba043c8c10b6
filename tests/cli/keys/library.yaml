# For the test of the built-in layers' arguments. A layer is tried in each frame until the argument changes the programs.
frames:
  - {task: node_classification, model: "[linear: 4, LAYER, linear: classes]", given: [dataset.edges.weight=strength]}
  - {task: temporal_link_prediction, model: "[linear: 4, LAYER, pair_concat]"}
  - {task: temporal_link_prediction, model: "[linear: 4, LAYER, linear: 1]"}
  - {task: forecast, model: "[LAYER, linear: classes]", given: [task.forecast.period=3]}
  - {task: graph_classification, model: "[linear: 4, LAYER, linear: classes]"}
  - {task: edge_classification, model: "[linear: 4, LAYER, linear: classes]", given: [dataset.edges.features=strength]}
  - {task: snapshot_forecast, model: "[LAYER, linear: classes]"}
  - {task: alignment, model: "[LAYER]"}
  - {only: inception, task: node_classification, model: "[own, linear: classes]", given: ["layers.wide={args: {out: int}, forward: 'linear(x, 7 * out)'}", "layers.own.forward=inception(wide(x ARGUMENTS) ARGUMENTS)"]}
  - {only: pool, task: graph_classification, model: "[linear: 4, LAYER, linear: classes]", given: [dataset.graphs.features=grade]}
  - {only: time_encoding, task: node_classification, model: "[linear: 1, LAYER, linear: classes]"}
  - {only: diffusion, task: node_classification, model: "[own, linear: classes]", given: ["layers.own.forward=x + mean(flatten(diffusion(exp(reshape(arange(nodes), [nodes, 1]) - arange(nodes)) ARGUMENTS)))"]}
  - {only: gaussian, task: node_classification, model: "[linear: 4, own, linear: classes]", given: ["layers.own.forward=|\n  h, ratio = gaussian(x ARGUMENTS)\n  h + ratio"]}
  - {only: p_laplacian, task: node_classification, model: "[own, linear: classes]", given: [dataset.edges.weight=strength, "layers.own.forward=|\n  h, weights = p_laplacian(x ARGUMENTS)\n  h"]}
  - {only: restarter, task: temporal_link_prediction, model: "[own, pair_concat]", given: ["layers.own.forward=|\n  before, after = restarter(x ARGUMENTS)\n  before + after"]}
  - {only: sampled_attention, task: node_classification, model: "[linear: 1, own, linear: classes]", given: ["layers.own.forward=|\n  weight, divergence = sampled_attention(src(x) ARGUMENTS)\n  sum_in(weight * src(x))"]}
  - {only: hetero, task: node_classification, model: "[linear: 4, LAYER, linear: classes]", given: [dataset.undirected=true]}
  - {only: simple_hgn_layer, task: node_classification, model: "[linear: 4, own, linear: classes]", given: ["layers.own.forward=|\n  h, weight = simple_hgn_layer(x, 0.5 ARGUMENTS)\n  h"]}
  - {only: easydgl, task: temporal_link_prediction, model: "[linear: 4, LAYER]"}
  - {only: easydgl, task: temporal_node_classification, model: "[linear: 4, LAYER]"}
values:
  out: [4, 8]
  body: &layers [[linear: in], [linear: in, tanh]]
  graphcon.coupling: *layers
  lif.drive: *layers
  band: [low, high]
  repeat.times: [2, 3]
  top_k.k: [1, 2]
  easydgl_traffic.heads: [2, 1]
needs:
  easydgl.embed_labels: {predicts: classes}
  csgo.alpha: {ode: 1}
  dual_memory.length: {restarter: transformer}
  dual_memory.features: {restarter: transformer}
  dual_memory.dropout: {restarter: transformer}
  dygformer.sigma: {kernel: rbf}
  temporal_attention.sigma: {kernel: rbf}
  egld.share: {mask: fixed}
  gat.concat: {heads: 2}
  gatv2.concat: {heads: 2}
  ode.rtol: &adaptive {method: dopri5, max_steps: 3}
  ode.atol: *adaptive
  ode.max_steps: *adaptive
  omega_gnn.heads: {operator: gat}
  omega_gnn.recompute: {layers: 2, batch_norm: true}
  p_laplacian.eps: {p: 1.5}
  pgnn.eps: {p: 1.5}
  lif.synapse: {order: 2}
  lif.normalize: {order: 2}
