import numpy as np
import pytest

from mlcf.problems import illustration


def test_euler_steps_are_joined_by_straight_lines():
    values = illustration.euler([0, 0.125, 0.25, 0.5, 1], steps=4)
    assert values == pytest.approx([1, 0.875, 0.75, 0.75**2, 0.75**4])


@pytest.mark.parametrize("steps", [4, 20, 200])
def test_the_reference_is_the_sum_of_a_geometric_series(steps):
    exact = (1 - 0.5 / steps) * (1 - (1 - 1 / steps) ** steps)
    assert illustration.reference(steps) == pytest.approx(exact, rel=1e-12)


def test_the_levels_approach_the_exponential():
    x = np.linspace(0, 1, 50)
    assert illustration.euler(x, 200) == pytest.approx(np.exp(-x), abs=1e-3)
