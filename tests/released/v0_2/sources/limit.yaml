inputs:
  rate: {distribution: uniform, low: 1, high: 2}
simulator: {python: "model.py:growth"}
levels: [{steps: 4}, {steps: 8}, {steps: 16}, {steps: 32}, {steps: 64}, {steps: 128}]
costs: [4, 8, 16, 32, 64, 128]
limit: {steps: .inf}
tolerance: 0.02
seed: 4
