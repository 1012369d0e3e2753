"""Statistics at every place of exp(a·t + b·t²), which is lognormal for normal a and b."""

import pickle

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.inputs.kinds import Stated

TIME = np.linspace(0, 1, 21)
PARTS = np.c_[0.3 * TIME, 0.4 * TIME**2] ** 2
TRUTH = stats.lognorm(np.sqrt(PARTS.sum(axis=1))[1:])
INPUTS = {"a": stats.norm(0, 0.3), "b": stats.norm(0, 0.4)}


@pytest.fixture(scope="module")
def result():
    def model(a, b, h):
        return np.exp(a * TIME + b * TIME**2) + h * np.sin(a + 3 * TIME)

    keys = {"levels": [{"h": 0.05}, {"h": 0}], "costs": [1, 3], "budget": 110}
    return mlcf.run(model, inputs=INPUTS, **keys, curves={"value": {"at": TIME}})


def check(statistic, truth, within):
    """The first place, where nothing varies, is left out."""
    lower, upper = (end[1:] for end in pickle.loads(pickle.dumps(statistic)).interval())
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.9
    assert statistic.value[1:] == pytest.approx(truth, abs=within / 2)
    assert (upper - lower).max() / 2 < within


def test_the_sd(result):
    check(result["value"].sd(), TRUTH.std(), 0.02)
    assert np.array_equal(result.sd().value, result["value"].sd().value)


@pytest.mark.parametrize("p", [0.1, 0.95])
def test_a_quantile(result, p):
    check(result["value"].quantile(p), TRUTH.ppf(p), 0.04)


def test_probabilities(result):
    check(result["value"].probability(above=1.1), TRUTH.sf(1.1), 0.02)
    check(result["value"].probability(above=0.9, below=1.2), TRUTH.cdf(1.2) - TRUTH.cdf(0.9), 0.03)


def test_the_indices(result):
    indices, whole = result["value"].sensitivity(), np.expm1(PARTS[1:].sum(axis=1, keepdims=True))
    first = np.expm1(PARTS[1:]) / whole
    check(indices.first, first, 0.04)
    check(indices.total, 1 - first[:, ::-1], 0.04)
    grouped = result["value"].sensitivity({"b": ["b"]})
    assert indices.inputs == ["a", "b"] and grouped.inputs == ["b"]
    check(grouped.first, first[:, 1:], 0.04)


def test_another_measure(result):
    other = result.derived(measure=Stated([stats.norm(0, 0.1), stats.norm(0, 0.2)]))
    check(other["value"].sd(), stats.lognorm(np.hypot(TIME / 10, TIME**2 / 5)[1:]).std(), 0.01)


def test_a_difference_between_designs():
    keys = {"inputs": INPUTS, "costs": [1], "budget": 24, "curves": {"value": {}}}
    keys["design_variables"] = {"d": {"low": 1, "high": 2}}
    result = mlcf.run(lambda a, b, d: 5 + d * a * TIME + b * TIME**2, **keys)
    check(result.compare({"d": 2}, {"d": 1})["value"].sd(), 0.3 * TIME[1:], 0.005)


def test_a_place_that_never_varies_has_exact_figures():
    asked = {"met": {"probability": "value >= 0"}}
    keys = {"inputs": INPUTS, "costs": [1], "budget": 12, "statistics": asked}
    result = mlcf.run(lambda a, b: a * TIME + b * TIME**2, **keys, curves={"value": {}})
    curve = result["value"]
    for statistic in (curve.sd(), curve.quantile(0.9), curve.probability(above=0)):
        assert np.array(statistic.interval())[:, 0].tolist() == [0, 0]
    assert result.statistics["met"].value[[0, -1]] == pytest.approx([1, 0.5], abs=0.01)
    assert np.isnan(curve.sensitivity().total.value[0]).all()


def test_noise_counts_in_the_spread():
    def model(a, b, seed):
        return a * TIME + 0.3 * np.random.default_rng(seed).normal(size=len(TIME))

    keys = {"inputs": INPUTS, "costs": [1], "budget": 150, "curves": {"value": {}}}
    curve, sd = (
        mlcf.run({"python": model, "seed": True}, **keys)["value"],
        0.3 * np.hypot(1, TIME[1:]),
    )
    check(curve.sd(), sd, 0.12)
    check(curve.quantile(0.9), sd * stats.norm.ppf(0.9), 0.4)
    check(curve.probability(above=0.2), stats.norm.sf(0.2 / sd), 0.2)
