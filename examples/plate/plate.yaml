# Needs the finite-element library scikit-fem: pip install scikit-fem
inputs:
  conductivity: {distribution: lognormal, mean: 15, sd: 10%} # W/(m K)
  heating: {distribution: normal, mean: 1e6, sd: 5%} # W/m³
  width: {distribution: uniform, low: 0.15, high: 0.25} # m
simulator:
  python: plate.py:rise
levels:
  - {cells: 8}
  - {cells: 16}
  - {cells: 32}
costs: [1, 4, 16]
units: {centre: K, average: K}
budget: 400
seed: 1
