inputs:
  contacts: {distribution: lognormal, mu: -1.0, sigma: 0.1} # infectious ones, a day
  days_ill: {distribution: normal, mean: 7, sd: 0.5}
  immune: {distribution: uniform, low: 0.1, high: 0.3}
simulator:
  python: epidemic.py:outbreak
levels:
  - {steps: 20}
  - {steps: 80}
  - {steps: 320}
costs: [1, 4, 16]
budget: 600
seed: 1
