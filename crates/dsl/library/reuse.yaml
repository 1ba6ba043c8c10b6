doc: Between graph layers, gives neighbours their last computed row as a constant, so that depth adds no hop (Caerus).
forward: |
  reuse(x)
