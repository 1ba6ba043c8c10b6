doc: Applies `body` to each node type's own columns, with parameters of its own. Sums over rows, such as those of `batch_norm`, stay within the type.
args:
  body: {type: layers, doc: The layers for one type.}
forward: by_type(body, x)
