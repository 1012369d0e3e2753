import numpy as np
import pytest
from planning.planning_cases import PLANE, nested_runs, simulator, wave

from benchmarks.problem import noise
from benchmarks.problems import PROBLEMS
from mlcf.core.runs import Points, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inference.diagnostics import diagnose
from mlcf.inputs.kinds import Stated
from mlcf.planning.goal import Goal
from mlcf.planning.planner import Planner


def diagnosed(runs, costs=None, inputs=PLANE, **options):
    return diagnose(runs, *estimate_runs(runs, inputs, **options), costs)


def second_order(cells):
    """Its mean is above the exact model's by 1 / cells²."""
    return lambda x, level: wave(x) + (1 + x[:, 0] / 2) / cells[level] ** 2


def test_rates_and_bias_of_a_second_order_method():
    found = diagnosed(nested_runs(second_order((2, 4, 8, 16)), (80, 40, 30, 20)), (1, 8, 64, 512))
    assert (found.alpha[0], found.beta[0], found.gamma) == pytest.approx((2, 4, 3), abs=0.2)
    assert found.bias[0] == pytest.approx(1 / 16**2, rel=0.03)
    assert "discretisation bias" in found.warnings[0]


def test_unevenly_spaced_levels_extrapolate_by_their_costs():
    cells = (2, 4, 32)
    found = diagnosed(nested_runs(second_order(cells), (60, 30, 20)), cells)
    assert found.bias[0] == pytest.approx(1 / 32**2, rel=0.1)


def test_skipped_levels_still_tell_the_bias():
    cells = (4, 8, 16, 32)
    runs = nested_runs(second_order(cells), (80, 8, 8, 20))
    assert estimate_runs(runs, PLANE)[1].used == (0, 3)
    assert diagnosed(runs, cells).bias[0] == pytest.approx(1 / 32**2, rel=0.5)


def test_the_bias_of_a_real_solver():
    """Against the same solver on a grid sixteen times finer."""
    problem = PROBLEMS["beam"]
    inputs, goal = problem.inputs.marginals, Goal(3, problem.costs, budget=600)
    runs, _ = Planner(Stated(inputs)).run(simulator(problem.function), goal)
    x = problem.draw(0, 512, "sobol").x
    true = np.mean(problem.function(x, 2) - problem.function(x, 4))
    found = diagnosed(runs, problem.costs, inputs)
    assert found.bias[0] == pytest.approx(abs(true), rel=0.1)


def test_no_warning_while_the_sampling_error_is_the_larger():
    found = diagnosed(nested_runs(second_order((8, 16, 32)), (100, 30, 20)), method="mlmc")
    assert found.warnings == []


@pytest.mark.parametrize("sizes", [(20,), (20, 10)])
def test_fewer_than_three_levels_give_no_bias(sizes):
    found = diagnosed(nested_runs(second_order((2, 4)), sizes))
    assert np.isnan([found.bias[0], found.alpha[0], found.beta[0], found.gamma]).all()
    assert found.warnings == []


def test_levels_that_agree_have_no_bias():
    assert diagnosed(nested_runs(lambda x, _: wave(x), (30, 20, 10))).bias[0] == 0


def test_a_rare_difference_has_a_high_kurtosis():
    def function(x, level):
        return x[:, 0] + level * (x[:, 1] < 1 / 256)

    found = diagnosed(nested_runs(function, (4096, 1024)), method="mlmc")
    p = 1 / 256
    assert found.kurtosis[:, 0] == pytest.approx([3, 1 / (p * (1 - p)) - 3], rel=0.05)
    assert "kurtosis of 254" in found.warnings[0]


def test_a_model_that_is_left_out_gives_no_warning_of_its_kurtosis():
    def function(x, level):
        return x[:, 0] + 100 * (level == 1) * (x[:, 1] < 1 / 256) + level * x[:, 1]

    runs = nested_runs(function, (4096, 1024, 1024))
    found = diagnose(runs, *estimate_runs(runs, PLANE, used=(0, 2), method="mlmc"), None)
    assert found.kurtosis[1, 0] > 200 and not found.warnings


def test_a_level_that_changes_where_it_is_paired_is_inconsistent():
    runs = nested_runs(lambda x, level: noise(x) + 0.1 * noise(x, 1 + level), (400, 100))
    assert diagnosed(runs, method="mlmc").consistency[1, 0] < 1
    shifted = Runs(runs.points, runs.values + runs.tried[:, 1, None, None], runs.tried)
    found = diagnosed(shifted, method="mlmc")
    assert found.consistency[1, 0] > 1
    assert "different means" in found.warnings[0]


def test_chosen_points_do_not_count_in_the_moments():
    runs = nested_runs(lambda x, level: (1 + level / 10) * x[:, 0], (256, 64))
    tail = Points.group(np.c_[np.linspace(3, 3.5, 60), np.full(60, 0.5)], "chosen")
    points = Points.join([runs.points, tail])
    values = np.vstack([runs.values, np.outer(tail.x[:, 0], [1, 1.1])[:, :, None]])
    found = diagnosed(Runs(points, values, np.isfinite(values[:, :, 0])))
    assert found.term_variances[:, 0] == pytest.approx([1, 0.01], rel=0.15)
    assert found.warnings == []
