# The paper's synthetic example, whose terms are Stein kernels with known RKHS norms.
inputs:
  x1: {distribution: uniform, low: 0, high: 1}
  x2: {distribution: uniform, low: 0, high: 1}
simulator:
  python: mlcf.problems.synthetic:kernel_sum
  vectorized: true
levels:
  - {terms: 1}
  - {terms: 2}
  - {terms: 3}
# The paper gives no costs. With these, its theorem gives the MLCF sizes of its table at budgets
# of 201, 301.5 and 402, rounded up.
costs: [1, 2, 3]
budget: 408
seed: 1
plan:
  pilot: [20, 10, 5]
  smoothness: 1 # the τ that the measured rates are compared with

study:
  budgets: [207, 306, 408]
  replicates: 50
  reference: {python: "mlcf.problems.synthetic:reference"}
  figure: {title: Synthetic example}
  methods:
    auto: {sizes: adaptive}
    mlcf:
      label: MLCF
      estimator: &matern {method: mlcf, kernel: matern52}
      sizes: [[97, 24, 7], [145, 36, 10], [193, 48, 14]]
    mlcf-optimal:
      label: MLCF, sizes from a pilot
      estimator: *matern
      sizes: mlcf
    mlcf-mlmc-sizes:
      label: MLCF, MLMC's sizes
      estimator: *matern
      sizes: &mlmc [[153, 13, 3], [229, 19, 4], [305, 26, 5]]
    cf:
      label: CF
      estimator: *matern
      sizes: [[67], [101], [134]]
    mlmc:
      label: MLMC
      estimator: {method: mlmc}
      sizes: *mlmc
