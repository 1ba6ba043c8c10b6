doc: "`cos(x ω + b)` of a time, with learned frequencies that start from 1 down to 1e-9 for each `time_unit` (Xu et al. 2020)."
args:
  out: {type: int, default: 100, min: 1, doc: Frequencies.}
  form: {type: choice, options: [proportional, published], default: proportional, doc: "Whether a training step scales each frequency, or adds to it as in TGAT and TGN."}
params:
  w: {shape: [out], init: zeros}
  b: {shape: [out], init: zeros}
forward: |
  start = exp(arange(out) * (-log(1e9) / (out - 1 if out > 1 else 1)))
  # A step that adds to a frequency swamps the slow ones, which start far below the learning rate.
  cos(x * (start / time_unit * (1 + w) if form == "proportional" else (start + w) / time_unit) + b)
