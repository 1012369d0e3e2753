# Needs the finite-element library scikit-fem: pip install scikit-fem
inputs:
  # The Karhunen-Loève terms of the conductivity's logarithm, as one vector.
  terms: {distribution: normal, mean: 0, sd: 1, size: 6}
simulator:
  python: aquifer.py:flow
levels:
  - {cells: 8}
  - {cells: 16}
  - {cells: 32}
costs: [1, 4, 16]
fields:
  head: {over: nodes}
statistics:
  flooded: {probability: head > 6}
units: {head: m}
budget: 400
seed: 1
