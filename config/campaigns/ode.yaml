# The paper's boundary-value ODE, with a random coefficient and a random forcing.
inputs:
  x1: {distribution: normal, mean: 0, sd: 0.2}
  x2: {distribution: normal, mean: 0, sd: 1}
simulator:
  python: mlcf.problems.ode:integral
  vectorized: true
levels:
  - {cells: 2}
  - {cells: 4}
  - {cells: 32}
costs: [1.22, 2.35, 9.54]
cost_unit: ms
budget: 682.76
seed: 1

study:
  budgets: [144.88, 425.1, 682.76] # what the paper's multilevel sizes cost
  replicates: 100
  reference: {python: "mlcf.problems.ode:reference"}
  figure: {title: Boundary-value ODE}
  methods:
    auto: {sizes: adaptive}
    mlcf:
      label: MLCF
      estimator: {method: mlcf}
      sizes: &multilevel [[70, 10, 2], [209, 31, 5], [349, 52, 6]]
    mlcf-qmc:
      label: MLCF, Sobol
      estimator: {method: mlcf}
      sizes: *multilevel
      design: sobol
    mlcf-lhs:
      label: MLCF, Latin hypercube
      estimator: {method: mlcf}
      sizes: *multilevel
      design: lhs
    mlbq:
      label: MLBQ
      estimator: {method: mlbq}
      sizes: *multilevel
    cf:
      label: CF
      estimator: {method: mlcf}
      sizes: [[15], [45], [75]]
    mlmc:
      label: MLMC
      estimator: {method: mlmc}
      sizes: *multilevel
    mlmc-qmc:
      label: MLMC, Sobol
      estimator: {method: mlmc}
      sizes: *multilevel
      design: sobol
