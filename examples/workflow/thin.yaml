inputs:
  conductivity: {distribution: normal, mean: 0.04, sd: 0.002} # W/(m K)
  damp: {distribution: uniform, low: 0.1, high: 1}
simulator:
  python: wall.py:loss
levels:
  - {thickness: 0.1, cells: 4}
  - {thickness: 0.1, cells: 64}
costs: [1, 16]
budget: 200
seed: 1
