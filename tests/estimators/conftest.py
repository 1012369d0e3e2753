import numpy as np
import pytest
from scipy import stats

import mlcf


class Wave:
    """sin(1 + x₀) exp(x₁), for a normal and a uniform input."""

    inputs = (stats.norm(), stats.uniform())
    mean = np.exp(-0.5) * np.sin(1) * (np.e - 1)

    def __call__(self, x):
        return np.sin(1 + x[:, 0]) * np.exp(x[:, 1])

    def points(self, count, seed=0):
        rng = np.random.default_rng(seed)
        return np.column_stack([rng.standard_normal(count), rng.random(count)])

    def level(self, count, seed=0):
        x = self.points(count, seed)
        return mlcf.Level(x, self(x))


@pytest.fixture
def wave():
    return Wave()


@pytest.fixture
def covers():
    def check(result, mean):
        lower, upper = result.interval()
        return (lower <= mean) & (mean <= upper)

    return check
