doc: Blocks of `retention`. Each keeps a gated sum of key-value products for each node, which decays with time and diffuses along events (DSRD).
args:
  out: {type: int, default: 64, min: 1, doc: "Output width, which the heads share."}
  depth: {type: int, default: 2, min: 1, doc: Blocks.}
  heads: {type: int, default: 4, min: 1, doc: "Heads, each with a square state."}
  decay: {type: bool, default: true, doc: Weighs events by a learned decay of their age.}
  diffusion: {type: bool, default: true, doc: "An event hands each end's state to the other's next block."}
  dropout: {type: float, default: 0.1, min: 0, max: 1, doc: Dropout on what each block adds.}
  inflow: {type: choice, options: [last, sum], default: last, doc: "What diffuses after a batch: the partner's state at the node's last event, or a normalised sum over all its events of the partners' latest states."}
forward: |
  base = linear(x, out)
  h, state = base, base
  for block in separate(depth):
      h, state = retention(h, base, state, block + 1 if diffusion else 1, heads, decay, dropout, inflow)
  h
