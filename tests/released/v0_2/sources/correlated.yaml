inputs:
  load: {distribution: gumbel, mean: 50, sd: 20%}
  depth: {distribution: normal, mean: 3, sd: 0.5, low: 2, high: 5}
  soil: {distribution: choice, values: [clay, sand], probabilities: [0.25, 0.75]}
  layers: {distribution: integer, low: 2, high: 5}
  g: 9.81
correlations:
  - {between: [load, depth], pearson: 0.6}
simulator: {python: "model.py:footing"}
costs: [1]
budget: 40
seed: 5
