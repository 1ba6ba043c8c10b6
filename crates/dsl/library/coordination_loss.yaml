doc: Gives its input unchanged, and adds the loss `|G Gᵀ - I|²`, which it records as `coordination`. A row of `G` is the softmax of the input over one class's training rows.
args:
  weight: {type: float, default: 1, min: 0, doc: Multiplies the loss.}
  per_class: {type: choice, options: [sum, mean], default: sum, doc: How a class's rows combine. A sum of many saturates the softmax.}
forward: |
  member = reshape(labels, [classes, 1])
  pooled = sum_rows(member * train_rows(flatten(x)))
  if per_class == "mean":
      pooled /= maximum(sum_rows(member), 1)
  g = softmax(pooled)
  identity = reshape(arange(classes), [classes, 1]) == arange(classes)
  loss = sum(flatten((g @ transpose(g) - identity) ** 2))
  record("coordination", loss)
  add_loss(weight * loss)
  x
