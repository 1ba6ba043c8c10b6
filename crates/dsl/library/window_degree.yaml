doc: Scores a pair by the degree of its tail over a window's snapshots. It has nothing to train.
forward: |
  use_snapshot(0, window - 1)
  log(1 + tail(degree))
