from dataclasses import replace

import numpy as np
import pytest
from planning.planning_cases import (
    PLANE,
    WAVE_MEAN,
    campaign,
    converging,
    nested_runs,
    plan_round,
    random_walk,
    simulator,
    wave,
)

from benchmarks.planning import trial
from benchmarks.problem import noise
from benchmarks.problems import PROBLEMS
from mlcf.core.constants import DRAWN_TO_STOP
from mlcf.core.runs import Points, Runs
from mlcf.inputs.kinds import Stated
from mlcf.planning.goal import Goal, spent
from mlcf.planning.planner import Planner, carry_out

COSTS = (1.0, 4.0, 16.0)


def least_cost_of_walk(tolerance):
    return np.sqrt(0.0625 ** np.arange(3) * COSTS).sum() ** 2 * (1.96 / tolerance) ** 2


def half_width(result):
    return result.interval()[1] - result.mean


def test_noise_stops_near_the_least_cost():
    goal = Goal(3, COSTS, tolerance=0.08)
    runs, rounds, result = campaign(random_walk, goal)
    assert rounds[-1].stop == "tolerance"
    assert rounds[-1].half_width == pytest.approx(half_width(result))
    assert half_width(result) <= 0.08
    assert 0.7 < spent(runs, goal) / least_cost_of_walk(0.08) < 1.8
    assert len(rounds) - 1 <= 6


def test_a_smooth_problem_reaches_a_tight_tolerance_cheaply():
    runs, rounds, result = campaign(converging, Goal(3, COSTS, tolerance=1e-4))
    assert rounds[-1].stop == "tolerance"
    assert abs(result.mean[0] - WAVE_MEAN) < 1e-4
    assert len(runs) < 400


def test_every_output_meets_a_relative_tolerance():
    def function(x, level):
        return np.column_stack([1e-6 * converging(x, level), 1e6 * (10 + random_walk(x, level))])

    _, rounds, result = campaign(function, Goal(3, COSTS, relative_tolerance=0.015))
    assert rounds[-1].stop == "tolerance"
    assert (half_width(result) <= 0.015 * result.mean).all()
    assert half_width(result)[1] > 0.005 * result.mean[1]


@pytest.mark.parametrize(("budget", "stop"), [(500, "budget"), (1e5, "tolerance")])
def test_whichever_comes_first(budget, stop):
    goal = Goal(3, COSTS, budget=budget, tolerance=0.1)
    runs, rounds, _ = campaign(random_walk, goal)
    assert rounds[-1].stop == stop
    assert stop in rounds[-1].reason
    assert 450 < spent(runs, goal) <= min(budget, 3000)
    if stop == "budget":
        assert 0.5 < rounds[-1].forecast / least_cost_of_walk(0.1) < 3


def test_an_unreachable_tolerance_gets_an_early_forecast():
    goal = Goal(3, COSTS, tolerance=1e-5)
    runs, rounds, _ = campaign(random_walk, goal)
    assert rounds[-1].stop == "unreachable"
    assert "would cost about" in rounds[-1].reason
    assert 0.3 < rounds[-1].forecast / least_cost_of_walk(1e-5) < 3
    assert spent(runs, goal) < 2500


@pytest.mark.parametrize(
    ("function", "aim"),
    [
        pytest.param(converging, {"tolerance": 1e-30}, id="below rounding"),
        pytest.param(
            lambda x, level: wave(x) + 0.01 * noise(x, level),
            {"tolerance": 1e-7},
            id="slight noise",
        ),
        pytest.param(lambda x, level: x[:, 0], {"relative_tolerance": 0.01}, id="mean of zero"),
    ],
)
def test_no_endless_run(function, aim):
    runs, rounds, _ = campaign(function, Goal(3, COSTS, **aim))
    assert rounds[-1].stop == "unreachable"
    assert len(runs) < 3000


def test_a_tolerance_is_not_given_up_while_the_error_falls_steeply():
    """The first forecasts are far beyond any campaign."""
    problem = PROBLEMS["genz_oscillatory"]
    found = trial(problem, 0, tolerance=2e-7)
    assert found.stop == "tolerance"
    assert abs(found.error) < 2e-7


def test_months_of_measured_seconds_are_unreachable():
    runs = nested_runs(random_walk, (300, 100, 70))
    goal = Goal(3, (600.0, 2400.0, 9600.0), tolerance=0.01, measured=True)
    assert plan_round(runs, goal, Stated(PLANE), 1).stop == "unreachable"
    assert plan_round(runs, replace(goal, measured=False), Stated(PLANE), 1).stop is None


def test_a_tighter_tolerance_reuses_every_run():
    goal, source = Goal(3, COSTS, tolerance=0.2), Stated(PLANE)
    first, _, _ = campaign(random_walk, goal)
    assert plan_round(first, goal, source, 0).stop == "tolerance"
    runs, goal = first, replace(goal, tolerance=0.1)
    for number in range(6):
        if (planned := plan_round(runs, goal, source, number)).stop:
            break
        assert not (planned.wanted[: len(runs)] & runs.tried).any()
        runs = carry_out(planned, runs, simulator(random_walk))
    assert planned.stop == "tolerance"
    assert np.array_equal(runs.values[: len(first)][first.tried], first.values[first.tried])
    assert spent(runs, goal) < 1.8 * least_cost_of_walk(0.1)


def test_a_rare_event_is_not_taken_for_a_constant():
    def function(x, level):
        return (x[:, 1] > 0.98).astype(float)

    for seed in range(3):
        _, _, result = campaign(function, Goal(1, (1.0,), tolerance=0.015, seed=seed))
        assert abs(result.mean[0] - 0.02) < 0.015


def test_an_interval_from_a_few_noisy_runs_is_confirmed():
    runs, source = nested_runs(random_walk, (12,)), Stated(PLANE)
    width = plan_round(runs, Goal(1, (1.0,), tolerance=9), source, 1).half_width[0]
    goal = Goal(1, (1.0,), tolerance=1.1 * width)
    assert plan_round(runs, goal, source, 1).wanted.sum() == DRAWN_TO_STOP - 12
    assert plan_round(runs, replace(goal, budget=12), source, 1).unconfirmed
    assert plan_round(runs, replace(goal, confirm=False), source, 1).stop == "tolerance"


def test_a_true_constant_ends():
    runs, rounds, result = campaign(
        lambda x, _: np.full(len(x), 3.0), Goal(3, COSTS, tolerance=1e-9)
    )
    assert (rounds[-1].stop, result.mean[0]) == ("tolerance", 3.0)
    assert runs.tried.sum(axis=0).tolist() == [300, 10, 5]


def test_levels_that_agree_so_far_may_differ_if_the_output_jumps():
    """They differ at one point in twenty, by three times the tolerance in the mean."""

    def function(x, level):
        return np.exp(x[:, 0] / 10) * (x[:, 1] > 0.5 - 0.05 * level)

    runs = nested_runs(function, (400, 5), seed=1)
    assert np.array_equal(*runs.values[:5].swapaxes(0, 1))
    planned = plan_round(runs, Goal(2, (1.0, 10.0), tolerance=0.017), Stated(PLANE), 1)
    assert planned.wanted[:, 1].any()


def test_levels_that_agree_on_a_smooth_output_need_few_runs():
    runs, rounds, _ = campaign(lambda x, _: wave(x), Goal(2, (1.0, 100.0), tolerance=1e-3))
    assert rounds[-1].stop == "tolerance"
    assert runs.tried[:, 1].sum() < 10


def test_the_true_error_is_within_the_tolerance():
    within = [
        abs(trial(problem, seed, tolerance=problem.tolerance).error) <= problem.tolerance
        for problem in map(PROBLEMS.get, ("ode", "darcy", "particles", "flood", "european"))
        for seed in range(4)
    ]
    assert np.mean(within) >= 0.95


class TestRunsNeeded:
    def test_they_reach_the_tolerance_at_about_the_least_cost(self):
        runs = nested_runs(random_walk, (200, 60, 30))
        needed = Planner(Stated(PLANE)).needs(runs, Goal(3, COSTS, tolerance=0.02)).runs
        sizes = runs.tried.sum(axis=0) + needed
        assert 1.96 * np.sqrt((0.0625 ** np.arange(3) / sizes).sum()) == pytest.approx(
            0.02, rel=0.3
        )
        assert sizes @ COSTS < 2 * least_cost_of_walk(0.02)

    def test_none_once_it_is_met(self):
        runs = nested_runs(random_walk, (200, 60, 30))
        assert not Planner(Stated(PLANE)).needs(runs, Goal(3, tolerance=1.0)).runs.any()

    def test_infinite_if_no_number_would_do(self):
        runs = nested_runs(random_walk, (50, 20, 10))
        assert np.isinf(Planner(Stated(PLANE)).needs(runs, Goal(3, tolerance=1e-20)).runs).all()

    def test_a_single_finest_run_asks_for_a_pilot(self):
        runs = nested_runs(random_walk, (50, 20, 1))
        assert Planner(Stated(PLANE)).needs(runs, Goal(3, tolerance=0.1)).runs.tolist() == [0, 0, 4]

    def test_disjoint_pairs(self):
        rng = np.random.default_rng(0)
        points = Points.group(np.column_stack([rng.normal(size=290), rng.random(290)]))
        term = np.repeat([0, 1, 2], [200, 60, 30])[:, None]
        tried = (term == np.arange(3)) | (term - 1 == np.arange(3))
        runs = Runs(points, simulator(random_walk)(points, tried), tried)
        needed = Planner(Stated(PLANE)).needs(runs, Goal(3, COSTS, tolerance=0.02)).runs
        assert 0.5 < needed @ COSTS / least_cost_of_walk(0.02) < 2
