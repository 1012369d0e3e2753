import json
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from mlcf.core.errors import InputError
from mlcf.inputs.stan import StanModel, log_density_gradient
from mlcf.variational.gradients import Settings, row_by_row
from mlcf.variational.optimise import Adam, fit

# Two normal means with N(0, 1) priors, each seen eight times, with noise of sd 1 and 2.
DATA = np.random.default_rng(0).normal([1, -2], [1, 2], (8, 2))
NOISE = np.array([1.0, 2.0])
PRECISION = 1 + len(DATA) / NOISE**2
MEAN, SD = DATA.sum(axis=0) / NOISE**2 / PRECISION, PRECISION**-0.5
MODEL = """
data { matrix[8, 2] y; }
parameters { vector[2] mu; }
model { mu ~ normal(0, 1); y[:, 1] ~ normal(mu[1], 1); y[:, 2] ~ normal(mu[2], 2); }
"""


def score(points):
    return (DATA.sum(axis=0) - len(DATA) * points) / NOISE**2 - points


@pytest.mark.parametrize("optimiser", ["adam", "plain"])
@pytest.mark.parametrize("estimator", ["mc", "mlmc", "mlmcrg", "mlcfrg"])
def test_a_conjugate_posterior_is_found(estimator, optimiser):
    settings = Settings(
        estimator, 600, 20, first_samples=300, optimiser=optimiser, rate=0.03, decay_every=20
    )
    result = fit(score, [0, 0], 0.3, settings)
    np.testing.assert_allclose(result.mean, MEAN, atol=0.05)
    np.testing.assert_allclose(result.sd, SD, rtol=0.1)


def test_a_stan_model_gives_its_known_posterior(tmp_path):
    (tmp_path / "model.stan").write_text(MODEL)
    (tmp_path / "data.json").write_text(json.dumps({"y": DATA.tolist()}))
    model = StanModel(tmp_path / "model.stan", tmp_path / "data.json")
    settings = Settings("mlcfrg", 150, 60, first_samples=200, optimiser="plain", rate=0.05)
    result = fit(row_by_row(log_density_gradient(model)), [0, 0], 0.3, settings)
    np.testing.assert_allclose(result.mean, MEAN, atol=0.02)
    np.testing.assert_allclose(result.sd, SD, rtol=0.03)


def test_the_entropy_is_that_of_the_gaussian():
    result = fit(score, [0, 0], [0.2, 3], Settings(iterations=1))
    assert result.entropy == pytest.approx(stats.norm(0, result.sd).entropy().sum())


def test_adam_corrects_both_moments_for_their_start_at_zero():
    adam = Adam()
    assert adam(np.array([3.0, -0.1])) == pytest.approx([1, -1])
    first, second = (0.9 * 3 + 1) / 1.9, (0.999 * 9 + 1) / 1.999
    assert adam(np.array([1.0, -0.1])) == pytest.approx([first / np.sqrt(second), -1])


def test_memory_does_not_grow_with_the_iterations():
    peaks = []
    for iterations in (5, 20, 400):
        tracemalloc.start()
        fit(np.negative, np.ones(500), 1, Settings("mlcfrg", iterations))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "mlcf"}, "choose one of mc, mlmc, mlmcrg, mlcfrg"),
        ({"optimiser": "sgd"}, "choose one of adam, plain"),
        ({"samples": 0}, "samples is 0"),
        ({"iterations": 1e3}, "whole number"),
        ({"rate": -1}, "positive"),
        ({"decay": 2}, "at most 1"),
    ],
)
def test_wrong_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Settings(**options)


@pytest.mark.parametrize(
    ("model", "mean", "sd", "message"),
    [
        (score, [[0, 0]], 1, "mean must be"),
        (score, [0, 0], 0, "sd must be"),
        (score, [0, 0], [1, 1, 1], "or 2 of them"),
        (lambda points: points[0], [0, 0], 1, "row_by_row"),
        (lambda points: points * np.nan, [0, 0], 1, "not finite at iteration 1"),
    ],
)
def test_a_wrong_start_or_model_is_refused(model, mean, sd, message):
    with pytest.raises(InputError, match=message):
        fit(model, mean, sd, Settings())
