"""Whatever runs a table holds, the next round is a valid one."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from planning.planning_cases import PLANE, converging, plan_round, random_walk, simulator

from mlcf.core.runs import Points, Runs
from mlcf.inputs.kinds import Stated
from mlcf.planning.goal import Goal, spent
from mlcf.planning.planner import Planner, carry_out


def awkward(x, level):
    return np.column_stack([x[:, 0] > 1 + level / 9, np.zeros(len(x)), 1e9 + converging(x, level)])


@st.composite
def tables(draw):
    levels = draw(st.integers(1, 4))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    count = draw(st.integers(1, 40))
    points = Points.group(np.c_[rng.normal(size=count), rng.random(count)])
    tried = rng.random((count, levels)) < rng.random(levels)
    tried[np.arange(count), rng.integers(levels, size=count) * rng.integers(2, size=count)] = True
    simulate = simulator(draw(st.sampled_from([converging, random_walk, awkward])))
    values = simulate(points, tried)
    values[rng.random(tried.shape) < draw(st.sampled_from([0, 0.3]))] = np.nan
    runs = Runs(points, values, tried)
    costs = tuple(rng.lognormal(np.arange(levels), 1))
    paid = spent(runs, Goal(levels, costs))
    budget = draw(st.sampled_from([None, 0.5 * paid, 1.1 * paid, 3 * paid]))
    tolerance = draw(st.sampled_from([0.3, 1e-3, *([None] if budget else [])]))
    return runs, Goal(levels, costs, budget, tolerance), simulate


@settings(max_examples=60, deadline=None, derandomize=True)
@given(tables(), st.integers(0, 3))
def test_a_round_repeats_no_run_and_keeps_to_the_budget(table, number):
    runs, goal, simulate = table
    planned = plan_round(runs, goal, Stated(PLANE), number)
    assert planned.wanted.shape == (len(runs) + len(planned.points), goal.levels)
    assert planned.wanted.any() == (planned.stop is None)
    assert not (planned.wanted[: len(runs)] & runs.tried).any()
    if goal.budget is None:
        assert planned.stop != "budget"
        assert (Planner(Stated(PLANE)).needs(runs, goal).runs >= 0).all()
    elif not planned.stop:
        assert spent(carry_out(planned, runs, simulate), goal) <= goal.budget * (1 + 1e-9)
