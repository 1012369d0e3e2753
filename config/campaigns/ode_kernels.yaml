# The paper's boundary-value ODE again, to compare kernels and ways to choose the length-scale.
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
  figure: {title: "Boundary-value ODE, by kernel"}
  methods:
    auto: {sizes: adaptive}
    mlcf:
      label: MLCF, squared exponential
      estimator: {method: mlcf}
      sizes: &multilevel [[70, 10, 2], [209, 31, 5], [349, 52, 6]]
    mlcf-preconditioned:
      label: MLCF, preconditioned
      estimator: {method: mlcf, kernel: preconditioned}
      sizes: *multilevel
    mlcf-median:
      label: MLCF, median heuristic
      estimator: {method: mlcf, lengthscale: median}
      sizes: *multilevel
    cf:
      label: CF
      estimator: {method: mlcf}
      sizes: [[15], [45], [75]]
    mlmc:
      label: MLMC
      estimator: {method: mlmc}
      sizes: *multilevel
