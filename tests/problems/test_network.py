import numpy as np
import pytest
from scipy import stats

from mlcf.problems.network import Network

RNG = np.random.default_rng(0)
FEATURES, TARGETS = RNG.standard_normal((40, 11)), RNG.standard_normal(40)


@pytest.mark.parametrize(("units", "parameters"), [(15, 392), (20, 522)])
def test_the_variational_parameters_are_as_many_as_in_the_paper(units, parameters):
    assert 2 * Network(FEATURES, TARGETS, units).dimension == parameters


def test_the_log_density_is_that_of_the_model():
    weights = np.random.default_rng(1).standard_normal(40)
    inner = weights[:36].reshape(3, 12)
    outputs = np.maximum(FEATURES @ inner[:, :11].T + inner[:, 11], 0) @ weights[36:39]
    expected = stats.norm.logpdf(TARGETS, outputs + weights[39]).sum()
    expected += stats.norm.logpdf(weights).sum()
    assert Network(FEATURES, TARGETS, 3).log_density(weights[None]) == pytest.approx([expected])


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-5), (np.float32, 1e-3)])
def test_the_score_matches_finite_differences(precision, tolerance):
    exact = Network(FEATURES, TARGETS, 5)
    weights = 0.5 * np.random.default_rng(2).standard_normal((3, exact.dimension))
    steps = 1e-6 * np.eye(exact.dimension)
    slopes = [(exact.log_density(w + steps) - exact.log_density(w - steps)) / 2e-6 for w in weights]
    scores = Network(FEATURES, TARGETS, 5, precision).score(weights)
    np.testing.assert_allclose(scores, slopes, atol=tolerance)
