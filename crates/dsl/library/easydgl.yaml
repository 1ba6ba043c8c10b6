doc: EasyDGL. The source's latest events attend to each other through `intensity_attention`, and one more position at the score's time is read.
args:
  predicts: {type: choice, options: [items, classes], default: items, doc: "The next destination, by learned rows, or the source's class."}
  out: {type: int, default: 64, min: 1, doc: Width of a token.}
  length: {type: int, default: 30, min: 1, doc: The events that it reads.}
  depth: {type: int, default: 2, min: 1, doc: Attention layers.}
  heads: {type: int, default: 2, min: 1, doc: Attention heads.}
  groups: {type: int, default: 5, min: 1, doc: "Kinds of event, as `clusters` of the partners' features."}
  unit: {type: float, default: gap_mean, doc: "The unit of time. Gaps count up to 100 of them."}
  mask: {type: float, default: 0.2, min: 0, max: 1, doc: "The share of events that training hides, and for `items` predicts."}
  likelihood: {type: float, default: 1.0e-4, min: 0, doc: "Weight of `event_likelihood` in the loss."}
  dropout: {type: float, default: 0.1, min: 0, max: 1, doc: Dropout on what each layer adds.}
  intensity: {type: bool, default: true, doc: "Without it, the attention is plain and there is no likelihood."}
  period: {type: float, default: 0, min: 0, doc: "If above 0, the bias between groups depends on the position in this period, such as a week in the times' unit. Groups differ only where nodes have features."}
  negatives: {type: choice, options: [one, all], default: one, doc: "What a hidden item is set against: one random item, or in a softmax every node."}
  bias: {type: choice, options: [popularity, learned], default: popularity, doc: "An item's bias: a multiple of `popularity`, or as in the paper a parameter."}
  embed_labels: {type: bool, default: false, doc: "For `classes`, as in the paper: training also hides a share `mask` of the scored positions, and gives them their label's embedding."}
params:
  items: {shape: [nodes, out], init: normal, scale: 0.02}
  popular: {shape: [1], init: ones}
  biases: {shape: [nodes, 1], init: zeros}
  hidden_event: {shape: [out], init: normal, scale: 0.02}
forward: |
  require(unit > 0, "`unit` must be above 0")
  tokens = history("head", length + 1)
  is_query, own = of_events(tokens, "position") == 0, of_events(tokens, "features")
  group = clusters(own, groups)
  h = linear(concat(own, group), out)
  if event_width > 0:
      h += linear(of_events(tokens, "edge_features"), out, bias=false)
  is_masked = bernoulli(tokens, mask) * (1 - is_query) if training else 0 * tokens
  is_hidden = is_masked
  if predicts == "items":
      h, is_hidden = h + of_partner(items, tokens), is_masked + is_query
  phase = of_events(tokens, "age") / unit * exp(arange(out) * (-log(10000) / out))
  h = where(is_hidden, hidden_event, h)
  if predicts == "classes" and embed_labels and training and mask > 0:
      is_told = bernoulli(tokens, mask) * is_query
      h, is_hidden = where(is_told, linear(to_tokens(labels, tokens), out, bias=false), h), is_hidden + is_told
  h += linear(cos(phase), out, bias=false)
  group, elapsed = group * (1 - is_hidden), minimum(of_events(tokens, "gap") / unit, 100)

  times, kinds = elapsed, group
  if period > 0:
      angle = 6.283185307179586 / period * of_events(tokens, "time")
      # A hidden event's group is unknown, so as a query it takes the mean bias of all groups.
      times, kinds = concat(elapsed, sin(angle), cos(angle)), group + is_hidden / groups

  for layer in separate(depth):
      added, rates = intensity_attention(layer_norm(h), kinds, times, 1 - is_hidden, heads, intensity=intensity,
                                         calendar=2 if period > 0 else 0)
      h += dropout(added, dropout)
      h += dropout(linear(relu(linear(layer_norm(h), 2 * out)), out), dropout)
  h = layer_norm(h)

  if training and intensity and likelihood > 0:
      terms = event_likelihood(rates, group + is_hidden / groups, elapsed)
      add_loss(-likelihood * sum_rows(terms) / maximum(sum_rows(is_query), 1))
  if training and predicts == "items" and mask > 0:
      if negatives == "one":
          margin = sum(h * (of_negative(items, tokens) - of_partner(items, tokens)))
          if bias == "learned":
              margin += of_negative(biases, tokens) - of_partner(biases, tokens)
          losses = softplus(margin)
      else:
          logits, true_logit = h @ transpose(items), sum(h * of_partner(items, tokens))
          if bias == "learned":
              logits, true_logit = logits + flatten(biases), true_logit + of_partner(biases, tokens)
          top = stop_gradient(max(logits))
          losses = top + log(sum(exp(logits - top))) - true_logit
      add_loss(sum_rows(is_masked * losses) / maximum(sum_rows(is_masked), 1))
  read = sum_pool(h * is_query)
  if predicts == "classes":
      y = linear(read, classes)
  else:
      # A count of earlier events gives a new item a bias too.
      y = sum(read * tail(of_node(items))) + (popular * popularity(x) if bias == "popularity" else tail(of_node(biases)))
  y
