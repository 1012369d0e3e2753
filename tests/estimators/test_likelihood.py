"""The default estimator's linear algebra, against finite differences and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mlcf.inputs.kinds import Stated
from mlcf.surrogates.candidate import candidate
from mlcf.surrogates.families import StatedFamilies, posterior_families
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.tuning import Likelihood, observed, tune, untuned

RNG = np.random.default_rng(0)
X = RNG.logistic(size=(25, 2))
SAMPLE = replace(
    Sample.at(X, -np.tanh(X / 2)),
    values=np.cos(X @ [[0.5], [0.3]]) + 0.05 * RNG.standard_normal((25, 1)),
    counts=RNG.integers(1, 4, 25).astype(float),
)
REGRESSORS = RNG.standard_normal((25, 2, 1))
STATED = StatedFamilies(Stated([stats.logistic()] * 2).marginals, lambda sample: sample.x)
POSTERIOR = posterior_families([SAMPLE])
FAMILIES = [f for kind in (STATED, POSTERIOR) for f in (kind.polynomial, *kind.kernels(25, None))]
each_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)


def data_of(family):
    return observed(family, SAMPLE, SAMPLE.values[:, 0], REGRESSORS[:, :, 0], None)


@each_family
def test_gradient_matches_finite_differences(family):
    data = data_of(family)
    theta = data.prior.centre + 0.3 * np.random.default_rng(1).normal(size=len(data.prior.centre))
    # At a smooth kernel's own tiny nugget, rounding would swamp a finite difference.
    theta[len(family.kernel_prior.centre)] = -6
    steps = 1e-5 * np.eye(len(theta))
    slopes = [Likelihood(data, theta + s).value - Likelihood(data, theta - s).value for s in steps]
    gradient = Likelihood(data, theta).local.gradient
    np.testing.assert_allclose(gradient, np.array(slopes) / 2e-5, rtol=1e-4, atol=1e-4)


@each_family
def test_tuning_ends_near_a_stationary_point(family):
    data = data_of(family)
    model = tune(data)
    end = Likelihood(data, model.theta)
    assert end.value < Likelihood(data, data.prior.centre).value
    assert Likelihood(data, tune(data, model.theta).theta).value > end.value - 1
    assert model.optimism > 1 and model.inflation > 1


@each_family
def test_candidate_matches_dense_algebra_and_refits(family):
    model = untuned(family, SAMPLE, 2)
    model = replace(model, nugget=max(model.nugget, 1e-4))
    found = candidate(model, SAMPLE, REGRESSORS)
    known = REGRESSORS[:, :, 0]
    matrix = model.covariance(SAMPLE) + (known * model.variances[-2:]) @ known.T
    matrix += np.diag(model.nugget * (1 / SAMPLE.counts - 1))
    solved = np.linalg.solve(matrix, np.ones(25))
    np.testing.assert_allclose(found.weights[:, 0], solved / solved.sum(), atol=1e-7)
    assert found.mean == pytest.approx(solved @ SAMPLE.values / solved.sum())
    for row in (0, 11):
        others = np.arange(25) != row
        refit = candidate(model, SAMPLE[others], REGRESSORS[others])
        predicted = refit.mean + refit.function(SAMPLE[~others], REGRESSORS[~others])[0]
        assert found.residuals[row] == pytest.approx(SAMPLE.values[row] - predicted, abs=1e-7)
        moved = found.weights[row] * found.residuals[row]
        assert found.mean - refit.mean == pytest.approx(moved, abs=1e-7)
