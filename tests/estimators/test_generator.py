"""The random problems' stated means and scores, against plain sampling and Stein's identity."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.generator import FAMILIES, problem


@pytest.mark.parametrize("name", FAMILIES)
def test_the_stated_mean_is_the_mean(name):
    case = problem(name, 1)
    values = case.function(case.points(0, 20_000).x, len(case.costs) - 1)
    batches = values.reshape(50, -1).mean(axis=1)
    assert case.mean == pytest.approx(batches.mean(), abs=4 * stats.sem(batches))


def test_a_posteriors_scores_are_its_own():
    points = problem("product_posterior", 0).points(0, 200_000)
    expected = -np.eye(points.x.shape[1])
    assert points.x.T @ points.scores / len(points) == pytest.approx(expected, abs=0.05)
