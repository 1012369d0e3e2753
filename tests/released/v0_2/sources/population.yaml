population: weather.csv
simulator: {python: "model.py:weather"}
costs: [1]
budget: 30
seed: 6
