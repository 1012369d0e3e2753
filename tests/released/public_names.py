"""A user's program, written for release 0.1.0, that uses each of its public Python names."""

import math
from pathlib import Path

import numpy as np
from scipy import stats

import mlcf
from mlcf.inputs.stan import StanModel, log_density_gradient
from mlcf.planning.allocation import cf_bound, mlcf_bound, variance_bound
from mlcf.variational import Settings, Step, fit, row_by_row, steps

rng = np.random.default_rng(1)

# The mean of exp(x / 2) (1 + y), with a coarse level that is a tenth too low.
truth = 1.5 * math.exp(1 / 8)
inputs = [stats.norm(0, 1), stats.uniform(0, 1)]
many, few = (np.column_stack([it.rvs(n, random_state=rng) for it in inputs]) for n in (60, 30))
fine = [np.exp(x[:, 0] / 2) * (1 + x[:, 1]) for x in (many, few)]
levels = [
    mlcf.Level(many, 0.9 * fine[0]),
    mlcf.Level(few, 0.1 * fine[1], None, design="iid", chain=0, draw=np.arange(30)),
]
for method in ("auto", "mlcf", "mlcf-split", "mlbq", "mlmc"):
    result = mlcf.estimate(levels, inputs=inputs, method=method)
    lower, upper = result.interval(confidence=0.999)
    assert isinstance(result, mlcf.Result) and result.method == method and method in str(result)
    assert isinstance(result.mean, float) and 0 < result.std_error < 0.2 and lower < truth < upper
    assert isinstance(result.warnings, list) and [it.n for it in result.levels] == [60, 30]
    assert math.isclose(sum(it.mean for it in result.levels), result.mean)

term = mlcf.estimate(levels, inputs=inputs, kernel_levels=[0]).levels[0]
assert term.interval()[0] < term.mean < term.interval()[1] and term.std_error > 0
assert term.variance > 0 and term.gain > 1 and 0 <= term.share <= 1 and isinstance(term.model, str)
assert term.held_out.shape == (60,) and term.covariance(few, None).shape == (30, 30)

# Scores in place of inputs, two outputs, and every option. A polynomial's mean is then exact.
draws = rng.normal(size=(40, 1))
exact = mlcf.estimate(
    [mlcf.Level(draws, np.hstack([draws, draws**2]), scores=-draws)],
    method="mlcf-split",
    kernel="matern52",
    lengthscale=1.0,
    stein_order=1,
    polynomial_order=2,
    standardize=False,
    nugget=1e-10,
    fit_share=0.6,
)
assert np.allclose(exact.mean, [0, 1], atol=1e-6)

try:
    mlcf.estimate([mlcf.Level([1.0, 2.0], [1.0, math.nan])], method="mlmc")
except mlcf.InputError as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("A NaN was taken.")

# In this model x is standard normal, and the logit of y is logistic.
model = StanModel(Path(__file__).with_name("sources") / "model.stan")
assert np.allclose(log_density_gradient(model)(np.array([1.0, 0.0]))[1], [-1, 0])
score = row_by_row(log_density_gradient(model))
settings = Settings("mc", iterations=300, samples=10, rate=0.03)
last = fit(score, mean=[1, 1], sd=0.5, settings=settings, seed=1)
assert isinstance(last, Step) and abs(last.mean[0]) < 0.2 and abs(last.sd[0] - 1) < 0.2
assert (last.iteration, last.evaluations, last.gradient.shape) == (300, 3000, (2, 2))
start, _ = steps(score, [1, 1], 1, Settings(iterations=1))
assert math.isclose(start.entropy, math.log(2 * math.pi * math.e))

assert math.isclose(variance_bound([2, 1], [4, 2], dimension=2), 0.5)
assert math.isclose(cf_bound(2, 1, budget=4, dimension=2), 0.25)
assert math.isclose(mlcf_bound([1, 1], [1, 1], budget=4, dimension=2, smoothness=1), 0.5)
