import numpy as np
import pytest

from benchmarks.problems import MULTILEVEL, PROBLEMS

# The Lotka-Volterra answer needs Stan, and the study's own reference checks it.
NAMES = sorted(set(PROBLEMS) - {"ltk"})


@pytest.mark.parametrize("name", NAMES)
def test_the_answer_agrees_with_sampling(name):
    problem = PROBLEMS[name]
    finest = len(problem.costs) - 1
    means = [
        problem.function(problem.draw(replicate, 512, "sobol").x, finest).mean()
        for replicate in range(12)
    ]
    assert abs(np.mean(means) - problem.mean) <= 4.5 * np.std(means, ddof=1) / np.sqrt(12)


def test_every_multilevel_problem_has_both_goals():
    assert all(len(p.costs) > 1 and p.budget and p.tolerance for p in MULTILEVEL.values())
