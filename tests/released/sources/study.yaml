inputs:
  x: {distribution: normal, mean: 0, sd: 1}
  y: {distribution: uniform, low: 0, high: 1}
simulator: {python: "model.py:plain"}
levels: [{cells: 4}, {cells: 16}]
costs: [1, 4]
budget: 120
seed: 6
study:
  budgets: [80]
  replicates: 2
  reference: {value: 1.70820654}
  methods:
    auto: {sizes: adaptive}
    mlcf: {estimator: {method: mlcf}, sizes: mlcf}
    mlmc: {estimator: {method: mlmc}, sizes: [[40, 8]]}
