"""The random problems' stated answers and scores, against plain sampling and Stein's identity."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.generator import FAMILIES, PARTS, case
from benchmarks.generator.development import LINE, Family, cube


@pytest.mark.parametrize("name", FAMILIES)
def test_the_stated_moments_are_those_of_a_sample(name):
    problem = case(name, 1).truth
    x = problem.draw(0, 20_000).x
    values = problem.function(x, len(problem.costs) - 1)
    assert problem.mean == pytest.approx(values.mean(), abs=4 * stats.sem(values))
    squares = (values - problem.mean) ** 2
    assert problem.sd**2 == pytest.approx(squares.mean(), abs=5 * stats.sem(squares))
    assert np.isfinite(problem.function(x[:500], 0)).all()


@pytest.mark.parametrize("design", ["iid", "mcmc"])
@pytest.mark.parametrize("name", ["product_posterior", "bent_posterior", "curved_posterior"])
def test_a_posteriors_scores_are_its_own(name, design):
    x, _, scores = case(name, 0).truth.draw(0, 200_000, design)
    batches = np.einsum("bni,bnj->bij", *(a.reshape(100, 2000, -1) for a in (x, scores))) / 2000
    errors = np.abs(batches.mean(axis=0) + np.eye(x.shape[1]))
    assert (errors < np.minimum(4 * stats.sem(batches), 0.05)).all()


def test_a_quantile_and_a_probability_of_a_uniform_output():
    problem = Family(cube, (1, 1), lambda rng, count: [{0: LINE}]).problem("line", 0)
    assert problem.quantile(0.75).value == pytest.approx(np.sqrt(3) / 2, abs=1e-3)
    assert problem.probability(np.sqrt(3) / 2).value == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize("part", PARTS)
def test_half_of_the_families_have_several_levels(part):
    assert 2 * sum(family.levels[0] > 1 for family in PARTS[part].values()) == len(PARTS[part])
