doc: Continuous spiking graph ODE (CSGO), before its linear head. The firing rates of a layer of `lif` neurons are the start of a graph ODE, `cgnn` or `graphcon`.
args:
  out: {type: int, min: 1, doc: "Neurons, and so the output width."}
  neuron: {type: int, default: 2, min: 1, max: 2, doc: The neurons' order.}
  ode: {type: int, default: neuron, min: 1, max: 2, doc: The ODE's order.}
  latency: {type: int, default: 8, min: 1, doc: As in `lif`.}
  threshold: {type: float, default: 1, min: 0, doc: As in `lif`.}
  leak: {type: float, default: 1, min: 0, max: 1, doc: As in `lif`.}
  synapse: {type: float, default: 1, min: 0, max: 1, doc: As in `lif`.}
  input: {type: choice, options: [values, spikes], default: values, doc: As in `lif`.}
  spiking: {type: bool, default: true, doc: As in `lif`.}
  steps: {type: int, default: 2, min: 1, doc: Steps of the ODE. One of first order usually takes about 10.}
  dt: {type: float, default: 1, doc: The size of a step.}
  alpha: {type: float, default: 0.95, min: 0, max: 1, doc: As in `cgnn`.}
  coupling: {type: choice, options: [gcn, gat], default: gcn, doc: The layer that couples a second-order ODE.}
  root: {type: bool, default: false, doc: "Adds a linear map of the node's own state to the coupling, for graphs whose neighbours differ."}
  gamma: {type: float, default: 0, doc: As in `graphcon`.}
  damping: {type: float, default: 0, doc: As in `graphcon`.}
  dropout: {type: float, default: 0, min: 0, max: 1, doc: "Dropout on the rates, and as in `graphcon`."}
  readout: {type: choice, options: [state, spikes], default: state, doc: "`spikes` gives 1 where the last state reaches the threshold, and else 0."}
params:
  W: {shape: [out, out], init: glorot}
  b: {shape: [out], init: zeros}
forward: |
  def drive(h):
      linear(h, out)
  def couple(h):
      if coupling == "gcn":
          mixed = h @ W
          force = propagate(mixed) + b - mixed if root else propagate(mixed) + b
      else:
          force = gat(h, out)
      force + linear(h, out) if root else force
  h = lif(x, drive, order=neuron, latency=latency, threshold=threshold, leak=leak, synapse=synapse,
          input=input, spiking=spiking)
  h = dropout(h, dropout)
  if ode == 1:
      h = cgnn(h, alpha=alpha, time=steps * dt, steps=steps)
  else:
      h = graphcon(h, couple, steps=steps, dt=dt, gamma=gamma, damping=damping, dropout=dropout)
  if readout == "spikes":
      smooth = clamp(h / threshold, 0, 1)
      h = surrogate(h >= threshold, smooth) if spiking else smooth
  h
