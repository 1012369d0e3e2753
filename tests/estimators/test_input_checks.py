"""Right points and scores pass in silence, and wrong ones are named."""

import numpy as np
import pytest
from scipy import signal, stats

import mlcf
from mlcf.inference.checks import input_warnings
from mlcf.inference.levels import checked
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import input_model

SOIL = {"distribution": "choice", "values": ["clay", "sand"], "probabilities": [0.1, 0.9]}


def doubts(x, inputs, scores=None):
    (level,) = checked([mlcf.Level(x, np.zeros(len(x)), scores)], inputs, fits=True)
    return " ".join(input_warnings([level.sample], inputs))


def regression(seed, count, memory=0.0):
    """Draws and exact scores of y ~ year * group, whose coefficients correlate beyond 0.9999."""
    rng = np.random.default_rng(seed)
    year, group = rng.normal(2000, 10, 400), rng.random(400) < 0.7
    design = np.column_stack([np.ones(400), year, group, year * group])
    root = np.linalg.qr(design, mode="r")
    shocks = rng.standard_normal((count, 4))
    shocks[1:] *= np.sqrt(1 - memory**2)
    z = signal.lfilter([1], [1, -memory], shocks, axis=0)
    return np.linalg.solve(root, z.T).T, -z @ root


@pytest.mark.parametrize(("count", "memory"), [(30, 0), (200, 0), (60, 0.5), (400, 0.8)])
def test_exact_scores_of_strongly_correlated_parameters_pass(count, memory):
    cases = [regression(seed, count, memory) for seed in range(40)]
    assert not any(doubts(x, input_model(), scores) for x, scores in cases)


@pytest.mark.parametrize("factors", [-1, 3, [1, -1, 1, 1], [1, 1, 10, 1], [1, 1, 1, 0.1]])
def test_wrong_scores_of_strongly_correlated_parameters_are_caught(factors):
    for seed in range(8):
        x, scores = regression(seed, 200)
        assert "scores do not fit" in doubts(x, input_model(), scores * factors)


@pytest.mark.parametrize("count", [3, 12, 60])
def test_correlation_is_found_among_any_number_of_inputs(count):
    inputs = input_model({f"k{j}": stats.norm() for j in range(count)})
    for seed in range(4):
        for design in ("iid", "lhs", "sobol"):
            z = inputs.from_unit(unit_points(design, count, 0, 80, [seed]))
            assert not doubts(z, inputs)
            # Reordered, so that the column keeps its values.
            z[np.argsort(0.8 * z[:, 1] + 0.6 * z[:, -1]), -1] = np.sort(z[:, -1])
            if design != "sobol":
                assert f"k1 and k{count - 1} have a correlation" in doubts(z, inputs)


def test_many_weak_correlations_are_found_together():
    rng = np.random.default_rng(0)
    z = 0.92 * rng.standard_normal((80, 30)) + 0.39 * rng.standard_normal((80, 1))
    assert "stated as independent" in doubts(z, input_model([stats.norm()] * 30))


@pytest.mark.parametrize("first", [stats.gamma(2), stats.poisson(4)])
def test_a_stated_correlation_is_checked(first):
    marginals = {"a": first, "b": stats.uniform()}
    linked = input_model(marginals, [{"between": ["a", "b"], "spearman": 0.8}])
    unit = unit_points("iid", 2, 0, 200, [1])
    assert not doubts(linked.from_unit(unit), linked)
    assert "correlat" in doubts(input_model(marginals).from_unit(unit), linked)


@pytest.mark.parametrize("count", [12, 100, 3000])
@pytest.mark.parametrize("more", [{}, {"x": stats.norm()}])
def test_discrete_inputs_pass(count, more):
    inputs = input_model({"soil": SOIL, "n": stats.poisson(1), "on": stats.bernoulli(0.02)} | more)
    for seed in range(10):
        unit = unit_points("iid", inputs.dimension, 0, count, [seed])
        assert not doubts(inputs.from_unit(unit), inputs)


def test_wrong_shares_of_a_choice_are_named():
    x = np.column_stack([np.arange(100) % 2, np.random.default_rng(0).random(100)])
    found = doubts(x, input_model({"soil": SOIL, "x": stats.uniform()}))
    assert "50% of them have soil = " in found


def test_runs_from_one_end_of_a_population_are_doubted():
    rows = np.random.default_rng(0).gamma(2, size=(500, 2)).cumsum(axis=1)
    inputs = input_model(population=rows)
    assert not doubts(rows[:60], inputs)
    assert "do not fit" in doubts(rows[rows[:, 0] > 2][:60], inputs)
