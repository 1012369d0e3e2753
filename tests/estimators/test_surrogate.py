"""The surrogate's predictions, errors and integrals, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.inputs.kinds import Stated
from mlcf.surrogates.surrogate import Measure

INPUTS = [stats.norm(), stats.uniform()]


def fine(x):
    return np.sin(x[:, 0]) * np.exp(x[:, 1]) + x[:, 1] ** 2


def coarse(x):
    return fine(x) + 0.1 * np.cos(x[:, 0] + x[:, 1])


def fitted(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=40), rng.random(40)])
    levels = [mlcf.Level(x, coarse(x)), mlcf.Level(x[:12], (fine(x) - coarse(x))[:12])]
    return mlcf.estimate(levels, INPUTS).fit


@pytest.fixture(scope="module")
def surrogates():
    return [fitted(seed) for seed in range(20)]


def test_a_prediction_holds_the_truth_and_is_sharp(surrogates):
    x = Stated(INPUTS).sample(256).x
    predictions = [surrogate.prediction(x) for surrogate in surrogates]
    errors = np.array([np.abs(it.mean[:, 0] - fine(x)) for it in predictions])
    widths = np.array([it.half_width()[:, 0] for it in predictions])
    assert np.mean(errors <= widths) > 0.92
    assert np.median(widths) < 10 * np.median(errors)


def test_an_integral_over_some_inputs_or_another_measure_holds_the_closed_form(surrogates):
    own = Measure.of(Stated(INPUTS), 2**12)
    shifted = Measure.of(Stated([stats.norm(0.5, 0.8), stats.uniform()]), 2**12)
    truths = [
        (own.given({0: 1.0}), None, np.sin(1) * (np.e - 1) + 1 / 3),
        (shifted, None, np.sin(0.5) * np.exp(-0.32) * (np.e - 1) + 1 / 3),
        (own.given({1: 0.6}), own.given({1: 0.5}), 0.11),
    ]
    for measure, less, truth in truths:
        estimates = [surrogate.integrate(measure, less) for surrogate in surrogates]
        assert sum(abs(it.mean[0] - truth) <= it.half_width()[0] for it in estimates) >= 18
        assert np.median([it.half_width() for it in estimates]) < 0.02


def test_error_paths_have_the_covariance_that_the_surrogate_states(surrogates):
    surrogate, x = surrogates[0], Stated(INPUTS).sample(64).x
    paths = surrogate.error_paths(surrogate.located(x), 4000)(surrogate.located(x[:8]))[:, :, 0]
    deviations = np.sqrt(surrogate.covariance(x[:8]).sum(axis=0).diagonal())
    # The median is that of Student's t, whose variance may not exist.
    assert np.median(np.abs(paths), axis=0) == pytest.approx(0.72 * deviations, rel=0.2)
