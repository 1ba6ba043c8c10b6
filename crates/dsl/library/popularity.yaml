doc: Scores a pair by the degree of its tail, which on a stream counts the earlier events. It has nothing to train.
forward: |
  log(1 + tail(degree))
