inputs:
  rate: {distribution: uniform, low: 1, high: 2}
simulator: {python: "model.py:drain"}
levels: [{steps: 8}, {steps: 24}]
costs: [1, 4]
curves:
  height: {over: time, at: [0, 0.5, 1, 2]}
units: {height: m, time: h}
budget: 50
seed: 3
