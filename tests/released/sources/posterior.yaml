posterior: {stan: model.stan, chains: 2, warmup: 200, draws: 200}
simulator: {python: "model.py:vectorized", vectorized: true}
levels: [{cells: 4}, {cells: 16}]
costs: [1, 4]
budget: 120
seed: 4
