# A small spec for each task, on the tables that data.rs writes. `family` is what cases.yaml selects tasks by.
- name: node_classification
  family: nodes
  dataset: &graph {nodes: {path: nodes.csv}, edges: {path: edges.csv}, features: [x, "y"]}
  model: &on_nodes [sage: 4, relu, linear: classes]
- {name: node_regression, family: nodes, settings: &price {label: price}, dataset: *graph, model: *on_nodes}
- name: graph_classification
  family: graphs
  dataset: &collection {nodes: {path: nodes.csv}, edges: {path: edges.csv}, graphs: {path: graphs.csv}, features: [x, "y"]}
  model: &on_graphs [sage: 4, relu, pool: mean, linear: classes]
- {name: graph_regression, family: graphs, settings: *price, dataset: *collection, model: *on_graphs}
- {name: edge_classification, family: edges, dataset: *graph, model: &on_pairs [sage: 4, relu, pair_concat]}
- {name: edge_regression, family: edges, settings: *price, dataset: *graph, model: *on_pairs}
- {name: link_prediction, family: links, dataset: *graph, model: *on_pairs}
- name: alignment
  family: alignment
  settings: {perturb: {edges: 0.1}, maps: {basis: 4}, val: 0.5}
  dataset: {nodes: {path: nodes.csv}, edges: {path: edges.csv}, features: [x, "y"], undirected: true, duplicates: merge}
  model: [sage: 4, relu, linear: 4]
- {name: temporal_link_prediction, family: events, dataset: *graph, model: *on_pairs}
- {name: temporal_node_classification, family: events, dataset: *graph, model: *on_pairs}
- {name: snapshot_link_prediction, family: snapshots, settings: {window: 2}, dataset: *graph, model: *on_pairs}
- {name: snapshot_forecast, family: snapshots, settings: {window: 2}, dataset: *graph, model: *on_nodes}
- {name: snapshot_node_classification, family: snapshots, dataset: *graph, model: *on_nodes}
- name: forecast
  family: forecast
  settings: {window: 2}
  dataset: {nodes: {path: nodes.csv}, edges: {path: edges.csv}, series: {path: series.csv}, features: [x, "y"]}
  model: *on_nodes
- name: node_embedding
  family: embedding
  dataset: *graph
  model: [sage: 4, relu, cca_ssg: {body: [linear: 3]}]
