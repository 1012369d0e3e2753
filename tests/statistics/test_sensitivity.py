"""Sobol indices, Shapley effects, groups and the noise's share, against exact values."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mlcf
from mlcf.inputs.kinds import Stated
from mlcf.results.summary import as_json
from mlcf.statistics.shapley import PickFreeze

NORMAL, ANGLE = stats.norm(), stats.uniform(-np.pi, 2 * np.pi)


def covers(statistic, truth, within=np.inf):
    lower, upper = statistic.interval(0.99)
    return bool(np.all((lower <= truth) & (truth <= upper) & (upper - lower <= 2 * within)))


def draws(count, d):
    return np.random.default_rng(0).normal(size=(count, d))


def ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def linear_shapley(weights, covariance):
    """The explained variance of a normal sum, added up over every order of its terms."""
    shared, effects = covariance @ weights, np.zeros(len(weights))
    for order in map(list, itertools.permutations(range(len(weights)))):
        factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
        effects[order] += np.linalg.solve(factor, shared[order]) ** 2
    return effects / math.factorial(len(weights))


def test_ishigami_has_its_published_shares():
    x = np.pi * (2 * stats.qmc.Sobol(3, rng=0).random(128) - 1)
    result = mlcf.estimate([mlcf.Level(x, ishigami(*x.T))], dict.fromkeys("abc", ANGLE))
    indices = result.sensitivity()
    assert covers(indices.first, [0.3139, 0.4424, 0], 0.04)
    assert covers(indices.total, [0.5576, 0.4424, 0.2437], 0.04)
    assert "shapley" not in vars(indices._decomposition)
    exact = [0.435747, 0.442411, 0.121842]
    assert covers(indices.shapley, exact, 0.04)
    assert pickle.loads(pickle.dumps(indices)).shapley.value == pytest.approx(exact, abs=0.01)
    groups = result.sensitivity(groups={"lone": "b", "pair": ["c", "a"]})
    assert groups.inputs == ["lone", "pair"]
    for shares in (groups.first, groups.total, groups.shapley):
        assert covers(shares, [0.442411, 0.557589], 0.04)
    assert covers(result.sensitivity({"rest": ["b", "c"]}).shapley, [0.564253], 0.04)


def test_correlated_inputs_have_shapley_effects_even_with_a_heavy_tail():
    result = mlcf.run(
        lambda a, b, c: {"sum": a + b + c, "growth": np.exp((a + b + c) / 2)},
        inputs={"a": NORMAL, "b": NORMAL, "c": stats.norm(0, 2)},
        correlations=[{"between": ["b", "c"], "pearson": 0.9}],
        costs=[1],
        budget=128,
    )
    exact = [[0.104167, 0.418229, 0.477604], [0.162728, 0.356695, 0.480577]]
    shapley = result.sensitivity().shapley
    assert covers(shapley, exact, 0.01) and not shapley.warnings
    assert "c 48%, b 42%, a 10%" in str(result) and "Shapley effects" in str(result)


def test_dependent_inputs_share_their_sobol_indices_and_a_constant_has_none():
    z = draws(40, 3)
    x = np.column_stack([z[:, 0], np.full(40, 2), z[:, 1], 0.6 * z[:, 0] + 0.8 * z[:, 2]])
    result = mlcf.estimate(
        [mlcf.Level(x, x.sum(axis=1))],
        {"a": NORMAL, "g": 2, "b": NORMAL, "c": NORMAL},
        correlations=[{"between": ["a", "c"], "pearson": 0.6}],
    )
    indices = result.sensitivity()
    assert indices.inputs == ["a", "g", "b", "c"] and "a, c depend" in indices.warnings[0]
    assert covers(indices.total, np.array([3.2, 0, 1, 3.2]) / 4.2, 0.01)
    assert covers(indices.shapley, np.array([1.6, 0, 1, 1.6]) / 4.2, 0.01)
    assert covers(result.sd(), 4.2**0.5, 0.01)
    assert not result.sensitivity({"both": ["a", "c"]}).warnings


def test_the_orders_of_many_correlated_inputs_are_sampled():
    weights, block = 0.8 ** np.arange(12), 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))
    mean_and_covariance = np.zeros(12), np.kron(np.eye(3), block)
    inputs = Stated({"x": stats.multivariate_normal(*mean_and_covariance)})
    design = PickFreeze(lambda x: x @ weights[:, None], inputs, 1024, 0)
    effects = design.shapley(np.eye(12, dtype=bool)).mean(axis=0)[:, 0]
    exact = np.concatenate([linear_shapley(part, block) for part in weights.reshape(3, 4)])
    assert effects / effects.sum() == pytest.approx(exact / exact.sum(), abs=0.005)


def test_a_discrete_input_explains_only_what_its_value_reveals():
    """The sign of a score explains 2ρ²/π of the variance of another, and not ρ²."""
    inputs = Stated(
        {"x": NORMAL, "coin": stats.bernoulli(0.5)}, [{"between": ["x", "coin"], "pearson": 0.7}]
    )
    effects = PickFreeze(lambda x: x[:, :1], inputs, 2**14, 0).shapley(np.eye(2, dtype=bool))
    assert effects.mean(axis=0)[:, 0] == pytest.approx([1 - 0.49 / 2, 0.49 / 2], abs=0.01)


def test_a_vector_is_shown_as_one_input_and_keeps_its_elements(tmp_path):
    result = mlcf.run(
        lambda field, load: field @ [1, 1, 2] + 2 * load,
        inputs={"field": {"distribution": "normal", "mean": 0, "sd": 1, "size": 3}, "load": NORMAL},
        statistics={
            "each": {"sensitivity": "value"},
            "named": {"sensitivity": "value", "groups": {"rest": ["field[3]", "load"]}},
        },
        costs=[1],
        budget=32,
    )
    indices = result.sensitivity()
    assert indices.inputs == ["field[1]", "field[2]", "field[3]", "load"]
    assert covers(indices.total, [0.1, 0.1, 0.4, 0.4], 0.01)
    assert indices.grouped.inputs == ["field", "load"] and "field[" not in repr(indices)
    assert covers(indices.grouped.shapley, [0.6, 0.4], 0.01)
    assert "field 60%, load 40%" in str(result)
    result.to_xarray().to_netcdf(tmp_path / "result.nc")
    told = json.loads(json.dumps(as_json(xr.load_dataset(tmp_path / "result.nc"))))["statistics"]
    assert list(told["each"]["first"]) == list(told["each"]["shapley"]) == indices.inputs
    assert told["each"]["grouped"]["total"]["field"]["value"] == pytest.approx(0.6, abs=0.01)
    assert list(told["named"]["total"]) == ["rest"] and told["named"]["noise"]["value"] == 0
    assert told["named"]["shapley"]["rest"]["value"] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"g": ["lod"]}, "Did you mean 'load'"),
        ({"g": ["load"], "h": ["load"]}, "in both 'g' and 'h'"),
        ({"g": []}, "at least one input"),
        ({}, "names to lists"),
    ],
)
def test_faulty_groups_are_refused_before_any_run(groups, message):
    with pytest.raises(mlcf.InputError, match=message):
        mlcf.run(
            lambda load: pytest.fail("It ran."),
            inputs={"load": NORMAL},
            statistics={"s": {"sensitivity": "value", "groups": groups}},
            budget=10,
        )


def test_a_hundred_inputs_have_leading_ones():
    x, weights = draws(160, 100), 1 / np.arange(1, 101)
    result = mlcf.estimate([mlcf.Level(x, x @ weights)], [NORMAL] * 100)
    assert "input 0 61%, input 1 15%, input 2 7%" in str(result)


def test_leading_inputs_do_not_vanish_without_a_word():
    x = draws(2, 100)
    result = mlcf.estimate([mlcf.Level(x, x.sum(axis=1))], [NORMAL] * 100)
    assert "No leading inputs are given" in str(result)


def test_a_seeded_simulator_has_a_share_of_noise():
    def noisy(a, b, seed):
        return ishigami(a, b, np.random.default_rng(seed).uniform(-np.pi, np.pi))

    simulator = {"python": noisy, "seed": True}
    result = mlcf.run(simulator, inputs={"a": ANGLE, "b": ANGLE}, costs=[1], budget=600)
    indices = result.sensitivity()
    assert covers(indices.first, [0.313905, 0.442411], 0.1) and not indices.warnings
    assert covers(indices.noise, 0.243684, 0.1) and "Noise makes" in str(result)
    assert covers(indices.input_sd, 3.23587, 0.35) and covers(indices.noise_sd, 1.83676, 0.45)


def test_the_intervals_shrink_with_the_runs_despite_noise():
    x, halves = draws(3000, 3), []
    for rows in (x[:300], x):
        level = mlcf.Level(rows[:, :2], rows @ np.sqrt([0.4, 0.1, 0.5]))
        indices = mlcf.estimate([level], [NORMAL] * 2).sensitivity()
        assert covers(indices.total, [0.4, 0.1]) and covers(indices.noise, 0.5)
        halves.append(np.ptp(indices.total.interval(), axis=0)[0] / 2)
    assert halves[1] < min(0.05, halves[0] / 2.5)


def test_the_noise_of_two_levels_is_that_of_the_finer():
    def noisy(x, size, seed):
        return x + size * np.random.default_rng(seed).normal()

    result = mlcf.run(
        {"python": noisy, "seed": True},
        inputs={"x": NORMAL},
        levels=[{"size": 0.5}, {"size": 1}],
        costs=[1, 4],
        budget=600,
    )
    assert covers(result.sensitivity().noise_sd, 1, 0.4)


def test_runs_along_the_axes_leave_room_for_an_interaction():
    x = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    values = x @ [2, 1, 0.5] + 3 * x[:, 0] * x[:, 2]
    total = mlcf.estimate([mlcf.Level(x, values)], [NORMAL] * 3).sensitivity().total
    lower, upper = total.interval()
    exact = np.array([13, 1, 9.25]) / 14.25
    assert (lower <= exact).all() and (exact <= upper).all()
