# How hot will a chip get in service, given one test on the bench?
# The measurements are made up: a fine mesh, with conductivity 150, cooling 14 and power 5.1, plus noise.
inputs:
  conductivity: {distribution: lognormal, mean: 120, sd: 40%}
  cooling: {distribution: loguniform, low: 4, high: 40}
  power: {distribution: normal, mean: 5, sd: 1}
  overload: {distribution: uniform, low: 1, high: 1.3}
simulator:
  python: spreader.py:temperatures
levels: [{cells: 8}, {cells: 20}, {cells: 48}]
costs: [1, 6, 36]
curves:
  edge: {over: x}
observations:
  edge: {file: camera.csv, sd: 0.3}
  meter: {value: 5.05, sd: 2%}
statistics:
  too_hot: {probability: hottest > 85}
units: {x: mm, edge: °C, hottest: °C, meter: W}
budget: 900
