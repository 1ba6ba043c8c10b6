doc: Convolutions of the widths 2, 3, 6 and 7, each with a quarter of the channels. Takes `[steps, 7 × channels]`, oldest first.
args:
  out: {type: int, min: 4, doc: "Channels, before and after."}
params:
  W2: {shape: [out // 4, 2 * out], init: uniform, scale: 1 / sqrt(2 * out)}
  W3: {shape: [out // 4, 3 * out], init: uniform, scale: 1 / sqrt(3 * out)}
  W6: {shape: [out // 4, 6 * out], init: uniform, scale: 1 / sqrt(6 * out)}
  W7: {shape: [out // 4, 7 * out], init: uniform, scale: 1 / sqrt(7 * out)}
  b: {shape: [out], init: zeros}
forward: |
  require(out % 4 == 0, "the channels must be a multiple of 4")
  # Padded to one width, the four are a single product.
  def padded(weights, taps):
      flatten(concat(zeros([out // 4, taps * out]), weights))
  x @ transpose(reshape(concat(padded(W2, 5), padded(W3, 4), padded(W6, 1), flatten(W7)), [out, 7 * out])) + b
