# Every way to state an input that was released.
inputs:
  a: {distribution: lognormal, mu: 0, sigma: 0.1}
  b: {distribution: gamma, a: 25, scale: 2}
  c: {distribution: weibull_min, c: 2, loc: 1}
  d: {distribution: multivariate_normal, mean: [0, 1], cov: [[1, 0.5], [0.5, 2]]}
  e: {distribution: multivariate_normal, mean: [0, 1], sd: [1, 2], correlation: [[1, 0.3], [0.3, 1]]}
simulator: {python: "kinds.py:total"}
levels: [{mode: coarse, exact: no, step: 1e-1}, {mode: fine, exact: yes, step: 010}]
costs: [1, 4]
budget: 120
estimator: {method: mlmc}
seed: 7
