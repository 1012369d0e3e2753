# The paper's illustration: the mean of forward Euler's solution of f' = -f on [0, 1].
inputs:
  x: {distribution: uniform, low: 0, high: 1}
simulator:
  python: mlcf.problems.illustration:euler
  vectorized: true
levels:
  - {steps: 4}
  - {steps: 20}
  - {steps: 200}
costs: [4, 20, 200]
cost_unit: Euler steps
budget: 1600
seed: 1

study:
  budgets: [800, 1200, 1600]
  replicates: 50
  reference: {python: "mlcf.problems.illustration:reference"}
  figure: {title: Illustration}
  methods:
    auto: {sizes: adaptive}
    mlcf:
      label: MLCF
      estimator: &matern {method: mlcf, kernel: matern52}
      sizes: &multilevel [[11, 4, 3], [14, 11, 4], [23, 17, 5]]
    cf:
      label: CF
      estimator: *matern
      sizes: [[4], [6], [8]]
    mlmc:
      label: MLMC
      estimator: {method: mlmc}
      sizes: *multilevel
