"""The ways in which an interval can be confidently wrong, and the guard against each."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import mlcf
from benchmarks.coverage import answer, share, width
from benchmarks.generator import Case
from benchmarks.generator.development import HELD_OUT_IN_0_2 as HELD_OUT
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.stacking import implausible


def confidently_wrong(result, mean):
    half_width = result.interval()[1] - result.mean
    return abs(result.mean - mean) > 3 * half_width and not result.warnings


def g_function(u):
    """Of mean 1. Its kinks line up with the cells of a Sobol sequence."""
    return np.abs(4 * u - 2).prod(axis=1)


def campaign(function, inputs, **aim):
    names = [f"x{j}" for j in range(len(inputs))]
    return mlcf.run(
        lambda **given: function(np.column_stack([given[name] for name in names])),
        inputs=dict(zip(names, inputs, strict=True)),
        vectorized=True,
        costs=[1],
        **aim,
    )


@pytest.mark.parametrize(("inputs", "runs"), [(7, 128), (4, 32), (6, 64), (8, 64)])
def test_a_fit_that_is_wild_between_its_points_is_not_believed(inputs, runs):
    for seed in (1, 2, 3):
        u = stats.qmc.Sobol(inputs, rng=seed).random(runs)
        result = mlcf.estimate([mlcf.Level(u, g_function(u))], [stats.uniform()] * inputs)
        assert result.mean > 0.3
        assert not confidently_wrong(result, 1)


def test_nor_does_it_stop_a_campaign():
    result = campaign(g_function, [stats.uniform()] * 7, tolerance=0.05, budget=200, seed=1)
    assert result.stop == "budget"
    assert not confidently_wrong(result, 1)


def test_the_check_without_a_model_allows_for_a_long_tail_but_not_for_a_short_one():
    values = stats.lognorm(1).ppf((np.arange(100) + 0.5) / 100)[:, None]
    sample = replace(Sample.at(np.arange(100.0)[:, None], None), values=values)
    steps = {-6: True, -2: False, 0: False, 6: False, 40: True}
    for step, expected in steps.items():
        assert implausible(values.mean(axis=0) + step * stats.sem(values), sample) == [expected]


def jump_on_trend(x):
    return x @ [0.6, 0.8] + 2 * (x @ [0.8, -0.6] > special.ndtri(0.9))


def test_a_campaign_does_not_stop_before_it_has_met_a_common_jump():
    for seed in range(4):
        result = campaign(jump_on_trend, [stats.norm()] * 2, tolerance=0.12, seed=seed)
        assert result.stop == "tolerance" and sum(result.runs) >= 48
        assert result.mean == pytest.approx(0.2, abs=0.12)


def test_the_confirming_runs_can_be_turned_off():
    def smooth(x):
        return np.exp(x @ [0.2, 0.1])

    careful, trusting = (
        campaign(smooth, [stats.norm()] * 2, tolerance=0.02, plan={"confirm": confirm})
        for confirm in (True, False)
    )
    assert sum(trusting.runs) < 25 < sum(careful.runs) <= 60
    assert "could have missed an event" in " ".join(str(trusting).split())
    assert "missed" not in str(careful)
    assert trusting.mean == pytest.approx(np.exp(0.025), abs=0.02)


def test_an_output_that_has_been_constant_so_far_does_not_stop_a_campaign():
    result = mlcf.run(
        lambda x: {"small": 0.01 * x, "holds": float(x <= 2)},
        inputs={"x": stats.norm()},
        costs=[1],
        tolerance=0.02,
    )
    lower, upper = result.interval()
    assert lower[1] < special.ndtr(2) < upper[1] < lower[1] + 0.0401


def test_a_constant_output_is_warned_of_with_the_chance_that_was_left_open():
    x = np.random.default_rng(0).standard_normal(30)
    (warning,) = mlcf.estimate([mlcf.Level(x, np.ones(30))], [stats.norm()]).warnings
    assert f"chance of up to {1 - 0.05 ** (1 / 30):.2g}" in warning


def test_one_run_that_the_others_do_not_predict_is_warned_of():
    u = np.append(np.random.default_rng(0).random(59), 1e-5)
    (warning,) = mlcf.estimate([mlcf.Level(u, u**-0.4)], [stats.uniform()]).warnings
    assert "heavy-tail" in warning


@pytest.mark.parametrize(
    ("function", "first", "mean"),
    [
        pytest.param(lambda x, u: x**-0.3 * (1 + u), stats.uniform(), 1.5 / 0.7, id="pole"),
        pytest.param(lambda x, u: np.log(x) + np.sqrt(u), stats.uniform(), -1 / 3, id="logarithm"),
        pytest.param(lambda x, u: np.abs(x) + u, stats.t(4), 1.5, id="heavy tail"),
    ],
)
def test_the_mass_beyond_the_outermost_run_is_in_the_interval(function, first, mean, covers):
    """The fit follows every run, so its residuals are small."""
    results = []
    for seed in range(30):
        u = np.random.default_rng(seed).random((64, 2))
        x = np.column_stack([first.ppf(u[:, 0]), u[:, 1]])
        results.append(mlcf.estimate([mlcf.Level(x, function(*x.T))], [first, stats.uniform()]))
    assert sum(covers(result, mean) for result in results) >= 27
    assert not any(confidently_wrong(result, mean) for result in results)


def test_a_steep_but_smooth_edge_costs_no_width():
    u = stats.qmc.Sobol(1, rng=0).random(64)
    result = mlcf.estimate([mlcf.Level(u, np.exp(-20 * u[:, 0]))], [stats.uniform()])
    assert result.std_error < 1e-5


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_an_extreme_scale_raises_no_doubt(scale, wave):
    x = wave.points(60)
    levels = [mlcf.Level(x, scale * wave(x)), mlcf.Level(x[:20], 0.1 * scale * x[:20, 1])]
    with warnings.catch_warnings(action="error"):
        assert mlcf.estimate(levels, wave.inputs).warnings == []


def test_coin_flips_are_independent_draws_though_they_coincide():
    flips = np.random.default_rng(0).integers(2, size=1000).astype(float)
    result = mlcf.estimate([mlcf.Level(flips, flips)], method="mlmc")
    assert result.std_error == pytest.approx(stats.sem(flips), rel=0.02)


def test_coverage_on_families_that_calibration_never_saw():
    """Of 288 intervals, fewer than 94% cover with a chance of 0.3% if each does so with 97%. If
    each does so with 90%, the chance is 99%."""

    def case(family, number):
        problem = HELD_OUT[family].problem(family, number)
        sizes = [(32, 64, 128)[number % 3] // 3**level for level in range(len(problem.costs))]
        other = "mcmc" if problem.inputs.chain else "sobol"
        return Case(family, number, problem, other if number % 2 else "iid", sizes)

    found = {name: [answer(case(name, n)) for n in range(1000, 1012)] for name in HELD_OUT}
    every = [one for some in found.values() for one in some]
    smooth = [one for family, some in found.items() if HELD_OUT[family].smooth for one in some]
    assert len(every) == 288
    assert share(every, "covered") >= 0.94
    assert share(every, "confidently_wrong") <= 0.01
    assert share(smooth, "warned") <= 0.05
    assert width(smooth) < 10
