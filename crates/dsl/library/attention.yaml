doc: Scaled dot-product attention with several heads, over a node's edges or among the tokens of a `history`. For use inside other layers.
inputs: [query, key, value]
args:
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: Dropout on the attention weights.}
forward: |
  require(in % heads == 0, "the width must be a multiple of `heads`")
  shape = [heads, in // heads]
  score = sum(dst(reshape(linear(query, in), shape)) * src(reshape(linear(key, in), shape))) / sqrt(in // heads)
  linear(flatten(sum_in(dropout(softmax_in(score), dropout) * src(reshape(linear(value, in), shape)))), in)
