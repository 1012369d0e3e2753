"""The pieces of the route to a statistic, each against SciPy, NumPy or a closed form."""

import numpy as np
import pytest
from scipy import stats

from mlcf.inputs.kinds import Stated
from mlcf.statistics.functional import Outcomes, clopper_pearson
from mlcf.statistics.quadrature import BLOCKS, Quadrature, importance_sample
from mlcf.statistics.residuals import ErrorModel, HeldOut
from mlcf.statistics.route import wilson
from mlcf.surrogates.sample import Sample

NORMAL = stats.norm()


def test_weighted_quantiles_are_numpys_for_each_column():
    random = np.random.default_rng(0)
    values, weights = random.normal(size=(50, 3)), random.dirichlet(np.ones(50))
    levels = np.array([0.1, 0.5, 0.93])
    exact = np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")
    assert np.array_equal(Outcomes(values, weights[:, None]).exceeded(1 - levels), exact)


def test_negative_weights_leave_the_quantiles_in_order():
    outcomes = Outcomes(np.arange(4.0)[:, None], np.array([[0.3], [0.5], [-0.2], [0.4]]))
    assert outcomes.exceeded(np.array([0.1, 0.3, 0.5, 0.9]))[:, 0].tolist() == [3, 2, 1, 0]


@pytest.mark.parametrize("count", [0, 3, 20])
def test_the_fallback_is_the_exact_binomial_interval(count):
    exact = stats.binomtest(count, 20).proportion_ci(0.9, method="exact")
    assert clopper_pearson(np.array(count), 20, 0.9) == pytest.approx(tuple(exact), abs=1e-8)


def test_a_chance_has_wilsons_interval_and_a_variance_a_factor_to_either_side():
    half = NORMAL.ppf(0.975) * np.sqrt(0.15 * 0.85 / 20)
    exact = stats.binomtest(3, 20).proportion_ci(method="wilson")
    assert wilson(np.array([0.15]), half, 1)[:, 0] == pytest.approx(tuple(exact))
    assert wilson(np.array([4.0]), 6, np.inf)[:, 0] == pytest.approx([1, 16])


def test_importance_sampling_finds_both_regions_of_a_rare_event():
    inputs = Stated([NORMAL] * 3)
    x, weights = importance_sample(inputs, lambda x, _: np.abs(x[:, 0]) - 5, 2**14, seed=0)
    for side in (1, -1):
        assert weights @ (side * x[:, 0] > 5) == pytest.approx(NORMAL.sf(5), rel=0.1)


def test_the_blocks_show_the_error_of_an_average():
    inputs, ratios = Stated([NORMAL] * 2), []
    for first in range(0, 40 * BLOCKS, BLOCKS):
        x = np.vstack([inputs.sample(256, seed).x for seed in range(first, first + BLOCKS)])
        inside = (x @ [[0.6], [0.8]] > 1).astype(float)
        nodes = Quadrature(x, np.full(len(x), 1 / len(x)), np.empty(0), np.arange(0))
        ratios.append([(inside.mean() - NORMAL.sf(1)) ** 2, nodes.variance(inside, np.zeros(1))[0]])
    squared_error, variance = np.mean(ratios, axis=0)
    assert 0.6 < variance / squared_error < 1.8


def error_model(predicted, residuals, deviations):
    before, count = predicted[:, None], len(predicted)
    points, after = Sample.at(before, None), before + residuals[:, None]
    runs = HeldOut(points, np.arange(count), before, after, np.ones(count), True, np.zeros(1, bool))
    return ErrorModel(runs, deviations)


def test_the_error_model_learns_a_size_that_grows_with_the_prediction():
    predicted = np.linspace(1, 10, 2000)
    residuals = 0.01 * predicted * np.random.default_rng(0).normal(size=2000)
    sizes = error_model(predicted, residuals, np.ones(2000)).sizes(np.array([[2.0], [8]]), 1)
    assert sizes[:, 0] == pytest.approx([0.02, 0.08], rel=0.2)


@pytest.mark.parametrize("power", [1, 0.5])
def test_the_error_model_learns_how_far_to_follow_the_process(power):
    predicted, logs, noise = np.random.default_rng(0).normal(size=(3, 500))
    model = error_model(predicted, np.exp(power * logs) * noise, np.exp(logs))
    sizes = model.sizes(np.zeros((2, 1)), np.array([[1.0], [4]]))
    assert sizes[:, 0] == pytest.approx([1, 4**power], rel=0.15)
