doc: The one-hot group of each row, by k-means that moves its centres a little in every training step.
args:
  out: {type: int, min: 1, doc: Groups.}
  momentum: {type: float, default: 0.05, min: 0, max: 1, doc: The share of each batch in the centres.}
state:
  centers: {shape: [out, in], init: normal, scale: 0.1}
forward: |
  rows = stop_gradient(x)
  distance = sum(centers * centers) - 2 * reshape(rows @ transpose(centers), [out, 1])
  nearest = distance == min(distance, axis=0)
  group = nearest / sum(nearest, axis=0)
  if training:
      count = sum_rows(group)
      update(centers, centers + momentum * (sum_rows(group * rows) - count * centers) / maximum(count, 1))
  flatten(group)
