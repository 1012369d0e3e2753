# The paper's Lotka-Volterra study: the posterior mean of the hare population, in thousands.
posterior:
  stan: ../../stan/lotka_volterra.stan
  data: ../../stan/lotka_volterra.json
  chains: 2
  warmup: 300
  draws: 600
  timeout: 30
  draw_cost: 6.88e-4
  inits: # near the mode; some random starts stall
    alpha: 0.55
    beta: 0.028
    delta: 0.024
    gamma: 0.8
    prey0: 34
    predator0: 5.9
    sigma_prey: 0.25
    sigma_predator: 0.25
simulator:
  python: mlcf.problems.ltk:mean_prey
  vectorized: true
levels:
  - {step: 0.5}
  - {step: 0.1}
  - {step: 0.02}
costs: [6.88e-4, 27.53e-4, 137.65e-4] # the paper's, with a draw included
cost_unit: s
units: {value: thousand pelts}
budget: 0.767
seed: 1
plan:
  pilot: 30

study:
  budgets: [0.255, 0.512, 0.767] # what the paper's multilevel sizes cost
  replicates: 50
  reference: {points: 3000}
  figure: {title: Lotka-Volterra}
  methods:
    auto: {sizes: adaptive}
    mlcf:
      label: MLCF
      estimator: &paper {method: mlcf, kernel: squared_exponential}
      sizes: &multilevel [[207, 23, 2], [413, 47, 4], [620, 70, 6]]
    mlcf-optimal:
      label: MLCF, sizes from a pilot
      estimator: *paper
      sizes: mlcf
    cf:
      label: CF
      estimator: *paper
      sizes: &finest [[20], [40], [60]]
    mlmc:
      label: MLMC
      estimator: {method: mlmc}
      sizes: *multilevel
    mc:
      label: MC
      estimator: {method: mlmc}
      sizes: *finest
