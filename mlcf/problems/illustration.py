"""The solution of f′ = −f with f(0) = 1, at a point x that is uniform on [0, 1]."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def euler(x: ArrayLike, steps: int) -> NDArray[np.float64]:
    """Forward Euler with step 1 / steps, joined by straight lines, for one point or many."""
    return np.interp(np.asarray(x, dtype=float), np.linspace(0, 1, steps + 1), _knots(steps))


def reference(steps: int) -> float:
    """The mean of `euler`, for which the trapezoid rule is exact."""
    return float(np.trapezoid(_knots(steps), dx=1 / steps))


def _knots(steps: int) -> NDArray[np.float64]:
    return (1 - 1 / steps) ** np.arange(steps + 1, dtype=np.float64)
