doc: Combines the nodes of each graph into one row.
args:
  aggregate: {type: choice, options: [sum, mean, max], default: sum, doc: How the nodes combine.}
  with_features: {type: bool, default: false, doc: "Appends the graph's own features, from the table of graphs."}
forward: |
  if aggregate == "sum":
      h = sum_pool(x)
  elif aggregate == "mean":
      h = mean_pool(x)
  else:
      h = max_pool(x)
  concat(flatten(h), graph_features) if with_features else h
