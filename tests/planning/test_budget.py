from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planning.planning_cases import (
    PLANE,
    WAVE_MEAN,
    campaign,
    converging,
    covers,
    no_runs,
    plan_round,
    random_walk,
    simulator,
    wave,
)
from scipy import stats

from benchmarks import rmse
from benchmarks.planning import best_mlmc_rmse, trial
from benchmarks.problem import noise
from benchmarks.problems import PROBLEMS
from mlcf.core.errors import InputError
from mlcf.inference.combination import terms
from mlcf.inputs.kinds import Stated
from mlcf.planning import forecast as forecaster
from mlcf.planning.goal import Goal, spent
from mlcf.planning.planner import Planner, carry_out

COSTS = (1.0, 4.0, 16.0)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    costs=st.lists(st.floats(0.1, 10), min_size=1, max_size=4),
    finest_runs=st.floats(2, 20),
    function=st.sampled_from([converging, random_walk]),
)
def test_any_budget_is_used_and_never_exceeded(costs, finest_runs, function):
    goal = Goal(len(costs), tuple(costs), budget=finest_runs * costs[-1])
    runs, rounds, result = campaign(function, goal)
    assert runs.tried.sum(axis=0) @ costs <= goal.budget * (1 + 1e-9)
    assert spent(runs, goal) > 0.9 * goal.budget - sum(costs)
    assert rounds[-1].stop == "budget"
    assert len(rounds) <= 7
    assert np.isfinite(result.interval()).all()


def test_a_budget_below_two_finest_runs_is_refused():
    with pytest.raises(InputError, match=r"budget: 31 is below 32.*Raise the budget"):
        campaign(converging, Goal(3, COSTS, budget=31))


def test_a_goal_needs_a_budget_or_a_tolerance():
    with pytest.raises(InputError, match="a `budget`, a `tolerance` or both"):
        campaign(converging, Goal(3, COSTS))


def test_a_dear_finest_level_leaves_room_for_the_cheap_ones():
    runs, _, result = campaign(converging, Goal(3, (4.0, 20.0, 200.0), budget=800))
    assert runs.tried[:, 2].sum() == 3
    assert runs.tried[:, 0].sum() >= 10
    assert covers(result, WAVE_MEAN)


def test_noise_gets_the_sizes_that_minimise_its_variance():
    """With nested runs the variance is Σ V_l / n_l, so n_l ∝ √(V_l / c_l)."""
    runs, rounds, _ = campaign(random_walk, Goal(3, COSTS, budget=2000))
    variances = 0.0625 ** np.arange(3)
    least = np.sqrt(variances * COSTS).sum() ** 2 / 2000
    assert (variances / runs.tried.sum(axis=0)).sum() < 1.1 * least
    assert 3 <= len(rounds) - 1 <= 5


def test_a_smooth_coarse_level_leaves_the_budget_to_a_noisy_fine_one():
    """Variances alone would give level 0 three quarters of it."""

    def function(x, level):
        return wave(x) + 0.1 * level * noise(x)

    runs, _, _ = campaign(function, Goal(2, (1.0, 4.0), budget=1000))
    assert 4 * runs.tried[:, 1].sum() > 750


def test_runs_are_nested():
    runs, _, _ = campaign(converging, Goal(3, COSTS, budget=600))
    used = list(terms(runs).used)
    assert len(used) > 1
    assert (np.diff(runs.tried[:, used].astype(int), axis=1) <= 0).all()


@pytest.mark.parametrize(
    ("function", "costs", "used"),
    [
        pytest.param(lambda x, level: noise(x, level), (1, 4), (1,), id="unrelated"),
        pytest.param(random_walk, (9, 10), (1,), id="hardly cheaper"),
        pytest.param(random_walk, (1, 15, 16), (0, 2), id="dear middle"),
        pytest.param(
            lambda x, level: random_walk(x, level) if level else noise(x, 9),
            (1, 2, 40),
            (1, 2),
            id="unrelated coarsest",
        ),
    ],
)
def test_a_level_that_does_not_pay_is_skipped(function, costs, used):
    runs, _, _ = campaign(function, Goal(len(costs), costs, budget=3000))
    assert terms(runs).used == used
    assert np.delete(runs.tried.sum(axis=0) * costs, used).sum() < 0.15 * 3000


def test_a_coarse_level_in_other_units_is_still_used():
    def function(x, level):
        return random_walk(x, 1) if level else 7 - 1000 * noise(x)

    runs, _, result = campaign(function, Goal(2, (1.0, 50.0), budget=2000))
    assert terms(runs).used == (0, 1)
    assert result.std_error[0] < 0.5 * np.sqrt(50 / 2000)


def test_twelve_levels():
    goal = Goal(12, tuple(1.5 ** np.arange(12)), budget=3000)
    runs, _, result = campaign(converging, goal)
    assert spent(runs, goal) <= 3000
    assert len(terms(runs).used) < 12
    assert covers(result, WAVE_MEAN)


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**400])
def test_units_change_no_plan(scale):
    goal = Goal(3, COSTS, budget=300)
    plain, _, _ = campaign(converging, goal)
    dearer = Goal(3, tuple(1024 * c for c in COSTS), budget=300 * 1024)
    scaled, _, _ = campaign(lambda x, level: scale * converging(x, level), dearer)
    assert np.array_equal(plain.tried, scaled.tried)


def test_the_seed_decides_the_points():
    first, again, other = (
        campaign(converging, Goal(3, COSTS, budget=200, seed=seed))[0] for seed in (1, 1, 2)
    )
    assert np.array_equal(first.points.x, again.points.x)
    assert not np.isin(first.points.x, other.points.x).all(axis=1).any()


def test_a_constant_output():
    _, rounds, result = campaign(lambda x, _: np.full(len(x), 2.5), Goal(3, COSTS, budget=400))
    assert (rounds[-1].stop, result.mean[0]) == ("budget", 2.5)


@pytest.mark.parametrize("seed", range(4))
def test_constant_terms_leave_most_of_the_budget_to_the_first(seed):
    goal = Goal(3, COSTS, budget=400, seed=seed)
    runs, _, result = campaign(lambda x, level: wave(x) + level / 4, goal)
    assert runs.tried[:, 2].sum() <= 10
    assert result.mean[0] == pytest.approx(WAVE_MEAN + 0.5, abs=1e-5)


def test_a_finest_term_that_looks_finished_by_luck_gets_more_runs():
    """Away from the kink, each term is nearly a multiple of the one below."""

    def function(x, level):
        return np.maximum(np.exp(0.3 * x[:, 0] + 0.1 * x[:, 1] / 2**level) - 1.1, 0)

    for seed in range(3):
        runs, _, _ = campaign(function, Goal(3, COSTS, budget=600, seed=seed), [stats.norm()] * 2)
        assert runs.tried[:, 2].sum() >= 10


def test_each_output_counts_whatever_its_unit():
    """The first output needs coarse runs, the second fine ones, and the third none."""

    def function(x, level):
        return np.column_stack([1e9 * noise(x), 1e-9 * noise(x, 1 + level), np.ones(len(x))])

    runs, _, result = campaign(function, Goal(2, (1.0, 16.0), budget=2000))
    coarse, fine = runs.tried.sum(axis=0)
    assert coarse > 2 * fine > 150
    assert covers(result, [0, 0, 1])


def test_failed_runs_are_paid_for_and_not_repeated():
    asked = []

    def simulate(points, wanted):
        asked.extend((*points.x[row], level) for row, level in np.argwhere(wanted))
        failing = noise(points.x, 5)[:, None, None] > 0.8
        return np.where(failing, np.nan, simulator(converging)(points, wanted))

    goal = Goal(3, COSTS, budget=600)
    runs, _ = Planner(Stated(PLANE)).run(simulate, goal)
    assert len(set(asked)) == len(asked) == runs.tried.sum()
    assert runs.failed.any()
    assert 550 < spent(runs, goal) <= 600
    assert runs.succeeded[:, 2].sum() >= 5


def test_a_coarse_level_that_always_fails_is_given_up():
    def function(x, level):
        return converging(x, level) if level else np.full(len(x), np.nan)

    runs, _, result = campaign(function, Goal(3, COSTS, budget=600))
    assert runs.tried[:, 0].sum() <= 20
    assert covers(result, WAVE_MEAN)


def test_a_finest_level_that_always_fails_stops_early():
    def function(x, level):
        return converging(x, level) if level < 2 else np.full(len(x), np.nan)

    runs, rounds, _ = campaign(function, Goal(3, COSTS, budget=1000))
    assert rounds[-1].stop == "unreachable"
    assert "finest level" in rounds[-1].reason
    assert runs.tried[:, 2].sum() <= 15


def test_measured_costs_are_planned_with_as_they_come():
    source, seconds = Stated(PLANE), (0.01, 0.03, 0.2)
    goal, runs = Goal(3, budget=10, measured=True), no_runs(source, 3)
    for number in range(8):
        if (planned := plan_round(runs, goal, source, number)).stop:
            break
        runs = carry_out(planned, runs, simulator(random_walk))
        # The first runs seem dearer, as they pay for starting up.
        goal = replace(goal, costs=tuple(cost + 0.1 / len(runs) for cost in seconds))
    assert planned.stop == "budget"
    assert runs.tried.sum(axis=0) @ seconds == pytest.approx(10, rel=0.05)


def test_a_larger_budget_goes_on_from_the_runs():
    goal, source = Goal(3, COSTS, budget=200), Stated(PLANE)
    runs, _, _ = campaign(converging, goal)
    assert plan_round(runs, goal, source, 0).stop == "budget"
    assert plan_round(runs, replace(goal, budget=50), source, 0).stop == "budget"
    planned = plan_round(runs, replace(goal, budget=600), source, 0)
    assert planned.wanted.any()
    assert not (planned.wanted[: len(runs)] & runs.tried).any()
    assert not np.isin(planned.points.x, runs.points.x).any()


def test_a_million_runs():
    goal = Goal(2, (1.0, 16.0), budget=2.2e6)
    runs, rounds = Planner(Stated([stats.uniform()]), options={"method": "mlmc"}).run(
        simulator(random_walk), goal
    )
    coarse, fine = runs.tried.sum(axis=0)
    assert coarse > 1e6
    assert coarse / fine == pytest.approx(16, rel=0.2)
    assert len(rounds) - 1 <= 5


def test_a_budget_too_large_to_hold_stops_with_that_reason(monkeypatch):
    monkeypatch.setattr(forecaster, "MOST_RUNS", 100)
    runs, rounds, _ = campaign(random_walk, Goal(2, (1.0, 4.0), budget=1e9))
    assert runs.tried.sum(axis=0).max() == 100
    assert "the most that a campaign holds" in rounds[-1].reason


@pytest.mark.parametrize(("name", "gain"), [("ode", 1000), ("heat", 100), ("overflow", 2)])
def test_far_better_than_the_best_mlmc(name, gain):
    problem = PROBLEMS[name]
    errors = [trial(problem, seed, budget=problem.budget).error for seed in range(4)]
    assert rmse(errors) < best_mlmc_rmse(problem, problem.budget) / gain
