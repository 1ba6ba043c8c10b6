doc: Scores a pair by the product of its rows and by the rows of its common neighbours, each times its paths (TNCN).
args:
  mode: {type: choice, options: [one_hop, up_to_one, up_to_two], default: up_to_one, doc: "The hops from each end. From 0, the ends count too."}
  hidden: {type: int, default: in, min: 1, doc: Width inside the perceptron.}
forward: |
  blocks = flatten(common_neighbors(x, 2 if mode == "up_to_two" else 1))
  h = concat(head(x) * tail(x), blocks[2 * in:] if mode == "one_hop" else blocks)
  linear(relu(linear(h, hidden)), classes)
