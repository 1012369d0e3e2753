# The mean deflection of a cantilever. Try it with `mlcf run campaign.yaml`, then make it yours.
inputs:
  load: {distribution: normal, mean: 1000, sd: 100}
  length: {distribution: uniform, low: 1.9, high: 2.1}
  stiffness: {distribution: lognormal, mu: 16.8, sigma: 0.1}
simulator:
  python: simulator.py:deflection # gets the inputs and a level's settings, by name
levels: # coarsest first
  - {cells: 16}
  - {cells: 64}
  - {cells: 256}
costs: [1, 4, 16] # of one run at each level; left out, seconds are measured
budget: 600 # in the unit of the costs
# tolerance: 1.0e-7 # the wanted half-width of the 95% interval, beside or in place of the budget
seed: 1
