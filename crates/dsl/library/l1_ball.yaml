doc: The nearest point to each row of a matrix whose absolute values sum to at most `radius`.
args:
  radius: {type: float, default: 1, min: 0, doc: The bound.}
forward: |
  n = width(x, -1)
  size = abs(x)
  row = reshape(size, [-1, 1, n])
  # Each entry stands for the count of those that are at least as large, which saves a sort.
  larger = row >= reshape(size, [-1, n, 1])
  cuts = reshape((sum(larger * row) - radius) / sum(larger), [-1, n])
  sign(x) * relu(size - relu(max(cuts)))
