doc: 1 for the `k` largest numbers along the last axis, and 0 for the others. Of equal ones the first win.
args:
  k: {type: int, min: 1, doc: How many.}
forward: |
  n = width(x, -1)
  rest, index = stop_gradient(x), arange(n)
  for place in range(minimum(k, n)):
      first = min(where(rest == max(rest), index, n))
      rest = where(index == first, -3e38, rest)
  rest == -3e38
