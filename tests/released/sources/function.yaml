inputs:
  x: {distribution: normal, mean: 0, sd: 1}
  y: {distribution: uniform, low: 0, high: 1}
simulator: {python: "model.py:failing", seed: true, max_failed_share: 0.3}
levels: [{cells: 4}, {cells: 16}]
costs: [1, 4]
budget: 120
units: {heat: W}
seed: 1
