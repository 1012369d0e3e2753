# Needs the circuit simulator ngspice; on Debian or Ubuntu: apt install ngspice
inputs:
  resistance: {distribution: normal, mean: 20, sd: 1} # Ω
  inductance: {distribution: uniform, low: 0.8e-3, high: 1.2e-3} # H
  capacitance: {distribution: normal, mean: 1e-6, sd: 5e-8} # F
simulator:
  command: ngspice -b ring.cir
  templates: {ring.cir: ring.cir}
  outputs: [peak] # ngspice prints "peak = 1.350934e+00 at= ..." in the middle of its report
  timeout: 60
levels:
  - {step: 4u}
  - {step: 1u}
  - {step: 0.25u}
costs: [1, 4, 16]
units: {peak: V}
budget: 400
seed: 1
