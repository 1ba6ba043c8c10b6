doc: Jumping knowledge (Xu et al. 2018). Applies `body` several times, each with parameters of its own, and merges all the results.
args:
  body: {type: layers, doc: The layers to repeat. Every pass must give the same width.}
  times: {type: int, default: 2, min: 1, doc: How often.}
  merge: {type: choice, options: [concat, max, lstm], default: concat, doc: "`lstm` takes a mean, weighted by the scores of a two-way LSTM."}
forward: |
  for step in separate(times):
      x = body(x)
      require(step == 0 or width(x) * step == width(all), "every pass of `body` must give the same width")
      all = x if step == 0 else concat(all, x)
  n = width(x)
  def scores(backwards):
      h = zeros([maximum(times * n // 2, 1)])
      c = h
      for step in range(times):
          at = times - 1 - step if backwards else step
          h, c = lstm_cell(all[at * n:(at + 1) * n], h, c)
          score = linear(h, 1, bias=false)
          found = score if step == 0 else concat(score, found) if backwards else concat(found, score)
      found
  if merge == "max":
      all = max(reshape(all, [times, n]), axis=0)
  elif merge == "lstm":
      for way in separate(2):
          total = scores(false) if way == 0 else total + scores(true)
      all = sum(reshape(softmax(total), [times, 1]) * reshape(all, [times, n]), axis=0)
  flatten(all)
