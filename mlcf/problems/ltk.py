"""The paper's Lotka-Volterra example: the mean number of prey over twenty years."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

YEARS = 20
# With this Runge-Kutta step the solver's own error is below 1e-6, so levels differ by their grid.
_SOLVER_STEP = 0.02


def mean_prey(
    alpha: Floats,
    beta: Floats,
    delta: Floats,
    gamma: Floats,
    prey0: Floats,
    predator0: Floats,
    step: float,
    **noise: Floats,
) -> Floats:
    """(step / YEARS) Σ prey(i · step), over i = 1 … YEARS / step. The noise plays no part."""

    def rates(state: Floats) -> Floats:
        return state * np.array([alpha - beta * state[1], delta * state[0] - gamma])

    times = round(YEARS / step)
    substeps = math.ceil(step / _SOLVER_STEP - 1e-9)
    h = step / substeps
    state = np.array([prey0, predator0], dtype=float)
    total = np.zeros_like(state[0])
    for _ in range(times):
        for _ in range(substeps):
            k1 = rates(state)
            k2 = rates(state + h / 2 * k1)
            k3 = rates(state + h / 2 * k2)
            k4 = rates(state + h * k3)
            state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        total += state[0]
    return total / times
