# Needs the finite-element library scikit-fem: pip install scikit-fem
inputs:
  depth: {distribution: uniform, low: 50, high: 90} # mm, at the root
  taper: {distribution: uniform, low: 0.2, high: 0.6}
  poisson: {distribution: uniform, low: 0.25, high: 0.35}
  modulus: {distribution: lognormal, mean: 70000, sd: 5%} # N/mm²
  load: {distribution: normal, mean: 5000, sd: 10%} # N
simulator:
  python: bracket.py:deflection
# The last model is the target. The others may come in any order.
levels:
  - {model: timoshenko}
  - {model: elements, cells: 1}
  - {model: prism}
  - {model: bernoulli}
  - {model: elements, cells: 8}
costs: [3, 30, 1, 2, 100]
units: {value: mm}
budget: 3200
seed: 1
