doc: "`cos(x ω + b)` of a time, with learned frequencies that start from 1 down to 1e-9 for each `time_unit` (Xu et al. 2020)."
args:
  out: {type: int, default: 100, min: 1, doc: Frequencies.}
params:
  w: {shape: [out], init: zeros}
  b: {shape: [out], init: zeros}
forward: |
  # A step changes each frequency in proportion, so the slow ones are not swamped.
  start = exp(arange(out) * (-log(1e9) / (out - 1 if out > 1 else 1)))
  cos(x * (start / time_unit * (1 + w)) + b)
