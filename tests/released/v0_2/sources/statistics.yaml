inputs:
  x: {distribution: normal, mean: 0, sd: 1}
  y: {distribution: uniform, low: 0, high: 1}
simulator: {python: "model.py:heat"}
levels: [{cells: 4}, {cells: 16}]
costs: [1, 4]
budget: 100
statistics:
  hot: {probability: heat > 3 or tip > 2.5}
  worst: {quantile: 0.9, of: heat}
  spread: {sd: tip}
  drivers: {sensitivity: heat}
seed: 1
