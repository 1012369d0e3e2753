"""Models and checks that the tests of both Stan back ends share."""

import json
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from mlcf.inputs import stan

STAN = Path(__file__).parents[2] / "stan"
LOTKA_VOLTERRA_INITS = {
    **{"alpha": 0.55, "beta": 0.028, "delta": 0.024, "gamma": 0.8},
    **{"prey0": 34, "predator0": 5.9, "sigma_prey": 0.25, "sigma_predator": 0.25},
}
CONSTRAINED = """
parameters {
  real<lower=0> rate;
  real<lower=-1, upper=3> bounded;
  matrix[2, 3] m;
  simplex[3] shares;
  array[2] vector<upper=0>[2] negative;
}
transformed parameters { real twice = 2 * rate; }
model {
  rate ~ gamma(3, 2);
  for (i in 1:2) {
    for (j in 1:3) m[i, j] ~ normal(10 * i + j, 1);
    for (j in 1:2) target += gamma_lpdf(-negative[i, j] | 4 * i + j, 1);
  }
  shares ~ dirichlet([2, 3, 5]');
}
generated quantities { real noise = normal_rng(0, 1); }
"""
CONSTRAINED_SHAPES = {"rate": (), "bounded": (), "m": (2, 3), "shares": (3,), "negative": (2, 2)}
CONSTRAINED_MEANS = np.array([1.5, 1, 11, 12, 13, 21, 22, 23, 0.2, 0.3, 0.5, -5, -6, -9, -10])
REGRESSION = """
data { int T; vector[T] t; vector[T] y; matrix[T, 2] hinges; matrix[T, 2] X; }
parameters { real k; real m; vector[2] delta; real<lower=0> sigma_obs; vector[2] beta; }
transformed parameters { vector[T] trend = m + k * t + hinges * delta; }
model {
  k ~ normal(0, 5);
  m ~ normal(0, 5);
  delta ~ normal(0, 0.5);
  sigma_obs ~ normal(0, 0.5);
  beta ~ normal(0, 1);
  y ~ normal(trend + X * beta, sigma_obs);
}
"""


def compiled_regression(folder):
    from mlcf.inputs.stan.cmdstan_backend import executable

    rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    data = {"T": 30, "t": t, "y": t + rng.normal(0, 0.2, 30), "X": rng.normal(size=(30, 2))}
    data["hinges"] = np.maximum(t[:, None] - [0.3, 0.6], 0)
    files = folder / "regression.stan", folder / "regression.json"
    files[0].write_text(REGRESSION)
    files[1].write_text(json.dumps(data, default=np.ndarray.tolist))
    return stan.StanModel(*files, "cmdstan", executable(stan.StanModel(*files, "cmdstan")))


def finite_differences(log_density, x, step=1e-5):
    return np.array(
        [(log_density(x + h) - log_density(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    )


def assert_scores_are_gradients(model, points, rows=(0, -1), atol=1e-5):
    evaluate = stan.log_density_gradient(model)
    for row in rows:
        expected = finite_differences(lambda x: evaluate(x)[0], points.x[row])
        np.testing.assert_allclose(points.scores[row], expected, rtol=1e-5, atol=atol)


def assert_constrained_means(points):
    error = points.natural.mean(axis=0) - CONSTRAINED_MEANS
    assert (abs(error) < 5 * points.natural.std(axis=0) / np.sqrt(len(points) / 2)).all()
    # The score of gamma(3, 2) on the log scale, Jacobian included.
    np.testing.assert_allclose(points.scores[:, 0], 3 - 2 * points.natural[:, 0], atol=1e-4)


def lotka_volterra_log_density(x, data):
    """The posterior as the paper states it, in the original variables, with SciPy's solver."""
    alpha, beta, delta, gamma, prey0, predator0, *sigma = np.exp(x)
    path = solve_ivp(
        lambda _, u: [u[0] * (alpha - beta * u[1]), u[1] * (delta * u[0] - gamma)],
        (0, 20),
        [prey0, predator0],
        "DOP853",
        np.arange(21),
        rtol=1e-11,
        atol=1e-11,
    ).y
    residuals = np.log([data["prey"], data["predator"]] / path) / np.array(sigma)[:, None]
    centre = np.array([0, -3, -3, 0, np.log(10), np.log(10), -1, -1])
    prior = (x - centre) / np.repeat([0.5, 1], 4)
    return -(residuals**2).sum() / 2 - 21 * x[6:].sum() - (prior**2).sum() / 2


def assert_lotka_volterra_scores(points, atol):
    data = json.loads((STAN / "lotka_volterra.json").read_text())
    for row in (0, -1):
        expected = finite_differences(lambda x: lotka_volterra_log_density(x, data), points.x[row])
        np.testing.assert_allclose(points.scores[row], expected, atol=atol)
