doc: Maps each node type's own columns to one width, with `linear`. A type without columns also gets a learned row for each node.
args:
  out: {type: int, min: 1, doc: Output width.}
forward: |
  def encode(h):
      linear(h, out) if has_columns else linear(h, out) + embedding(h, out)
  by_type(encode, x)
