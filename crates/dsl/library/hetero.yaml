doc: Applies `body` on each relation's edges, with parameters of its own, as PyG's `HeteroConv` does. A node combines the results of the relations into its type.
args:
  body: {type: layers, doc: The layers for one relation.}
  combine: {type: choice, options: [sum, mean], default: sum, doc: How the relations' results combine.}
forward: |
  def one(h):
      ones([1])
  y = by_relation(body, x)
  y if combine == "sum" else y / maximum(by_relation(one, x), 1)
