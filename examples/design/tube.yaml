# The lightest tube that yields less than once in 1,000 times, and sags under 12 mm on average.
design_variables:
  diameter: {low: 40, high: 70}
  thickness: {low: 1, high: 4}
inputs:
  load: {distribution: gumbel, mean: 600, sd: 90}
  strength: {distribution: lognormal, mean: 240, sd: 6%}
  wall: {distribution: normal, mean: thickness, sd: 0.05}
simulator: {python: tube.py:tube}
levels: [{elements: 2}, {elements: 64}]
costs: [0.1, 1]
budget: 40
units: {mass: kg, sag: mm}
statistics:
  yields: {probability: usage > 1}
optimize:
  minimize: mass
  subject_to: [yields < 0.001, sag < 12]
