posterior:
  stan: drug.stan
  data: drug.json # simulated, with rates of 0.15 and 1.1
  chains: 2
simulator:
  python: dosing.py:trough
  vectorized: true
levels:
  - {steps: 16}
  - {steps: 64}
  - {steps: 256}
costs: [1, 4, 16]
units: {value: doses}
budget: 1200
seed: 1
