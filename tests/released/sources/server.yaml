# The runs came from a server on a free port, and its move to this address was declared harmless.
inputs:
  y: {distribution: uniform, low: 0, high: 1}
  x: {distribution: normal, mean: 0, sd: 1}
simulator: {umbridge: "http://127.0.0.1:1"}
levels: [{cells: 4}, {cells: 16}]
costs: [1, 4]
budget: 120
seed: 3
