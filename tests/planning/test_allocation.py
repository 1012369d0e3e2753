import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planning.planning_cases import PLANE, nested_runs
from scipy import optimize

from benchmarks.problem import noise
from mlcf.core.errors import CampaignError, InputError
from mlcf.planning.allocation import (
    cf_bound,
    mlcf_bound,
    mlcf_sizes,
    mlmc_sizes,
    term_costs,
    variance_bound,
)
from mlcf.planning.fixed import PilotStatistics, Rule, pilot_statistics

NORMS, COSTS = np.array([5.0, 1.0, 0.2]), np.array([1.0, 5.0, 20.0])


def test_a_term_costs_a_pair_of_runs():
    assert term_costs([1, 4, 16]) == (1, 5, 20)


def test_mlmc_sizes_follow_giles():
    assert mlmc_sizes([16, 4, 1], [1, 4, 16], 1200) == (400, 100, 25)


@pytest.mark.parametrize(("dimension", "smoothness"), [(1, 1), (2, 1), (8, 2.5)])
def test_the_theorem_minimises_the_bound(dimension, smoothness):
    def sizes(logs):
        return 1e6 * np.exp(logs) / (np.exp(logs) @ COSTS)

    best = optimize.minimize(
        lambda logs: np.log(variance_bound(NORMS, sizes(logs), dimension, smoothness)), np.zeros(3)
    )
    found = mlcf_sizes(NORMS, COSTS, 1e6, dimension, smoothness)
    assert found == pytest.approx(sizes(best.x), rel=1e-3)
    bound = mlcf_bound(NORMS, COSTS, 1e6, dimension, smoothness)
    assert np.log(bound) == pytest.approx(best.fun, abs=1e-6)


def test_one_level_has_the_bound_of_a_control_functional():
    assert cf_bound(3, 4, 400, dimension=2) == pytest.approx(9 * 100.0**-2, rel=1e-12)


@pytest.mark.parametrize("budget", [26, 45, 70, 131])
def test_whole_sizes_are_near_the_best_of_all(budget):
    every = np.array(list(itertools.product(range(1, 131), range(1, 26), range(1, 7))))
    best = (NORMS**2 / every[every @ COSTS <= budget]).sum(axis=1).min()
    assert (NORMS**2 / mlmc_sizes(NORMS**2, COSTS, budget)).sum() <= 1.05 * best


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    terms=st.lists(st.tuples(st.floats(0, 1e6), st.floats(1e-3, 1e3)), min_size=1, max_size=6),
    minimum=st.integers(1, 5),
    spare=st.floats(1, 1e6),
)
def test_sizes_keep_to_the_budget_and_the_minimum(terms, minimum, spare):
    weights, costs = np.array(terms).T
    budget = spare * minimum * costs.sum()
    for sizes in (
        mlmc_sizes(weights, costs, budget, minimum),
        mlcf_sizes(weights, costs, budget, 3, minimum=minimum),
    ):
        assert min(sizes) >= minimum
        assert budget - costs.max() <= sizes @ costs <= budget * (1 + 1e-9)


def test_outputs_count_alike_whatever_their_units():
    assert mlmc_sizes([[1e20, 0, 0], [0, 1e-20, 0]], [1, 1], 100) == (50, 50)


def test_a_budget_below_the_minimum_is_refused():
    with pytest.raises(InputError, match=r"budget 100 is below 130.*Raise the budget"):
        mlmc_sizes(NORMS, COSTS, 100, minimum=5)


def test_pilot_statistics_measure_each_term():
    def function(x, level):
        return np.column_stack([3 * x[:, 0] + 0.5 * level * x[:, 0], noise(x) + level])

    found = pilot_statistics(nested_runs(function, (256, 64)), PLANE, lengthscale=1.0)
    assert found.variances == pytest.approx(np.array([[9, 1], [0.25, 0]]), rel=0.2, abs=1e-20)
    # The norm is homogeneous, so that of 0.5 x is a sixth of that of 3 x.
    assert found.norms[0, 0] / found.norms[1, 0] == pytest.approx(6, rel=0.3)
    assert found.norms[1, 1] < 1e-6


def test_a_small_pilot_does_not_make_a_term_look_smooth():
    def function(x, level):
        return np.sin(3 * x[:, 0] + 4 * x[:, 1]) * (1 + level / 10)

    norms = pilot_statistics(nested_runs(function, (64, 4)), PLANE).norms[:, 0]
    assert norms[1] / norms[0] == pytest.approx(0.1, rel=0.5)


def test_a_pilot_with_one_point_in_a_term_says_so():
    with pytest.raises(CampaignError, match="pilot points of term 1"):
        pilot_statistics(nested_runs(lambda x, level: x[:, 0] ** level, (20, 1)), PLANE)


def test_a_smooth_kernel_takes_the_dimension_as_its_smoothness():
    """With τ = d, the theorem's sizes go as √(norm / √cost), whatever the dimension."""
    pilot = PilotStatistics(np.ones((2, 1)), np.array([[1.0], [0.02]]))
    first, second = Rule("mlcf", [2, 2], None, 8).sizes(pilot, np.array([1.0, 4.0]), 1e5, [2, 2])
    assert second / first == pytest.approx(0.1, rel=0.01)
