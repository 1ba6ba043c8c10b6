doc: Scores 1 if the source has met the destination before, and else 0. It has nothing to train (Poursafaei et al. 2022).
args:
  window: {type: float, default: 0, min: 0, doc: "If above 0, forgets a pair after this long."}
forward: |
  (pair_count > 0) and (pair_age <= window) if window > 0 else pair_count > 0
