inputs:
  x: {distribution: normal, mean: 0, sd: 1}
  y: {distribution: uniform, low: 0, high: 1}
simulator: {python: "model.py:heat"}
levels: [{cells: 16}]
costs: [1]
statistics:
  high: {probability: tip > 2.5, relative_tolerance: 0.2}
seed: 2
