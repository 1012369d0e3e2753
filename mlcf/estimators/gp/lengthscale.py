"""The one length-scale of the paper's methods."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from mlcf.core.runs import Floats
from mlcf.estimators.gp.kernels import median_distance
from mlcf.estimators.gp.kriging import cholesky, deviance
from mlcf.estimators.options import Options

_GRID = np.log(2) * np.arange(-4.5, 6.1, 1.5)  # about the median distance
_OUTPUTS_REFINED = 4
_LEAST_CONTRASTS = 2


def lengthscales(
    matrix: Callable[[float], Floats], x: Floats, basis: Floats, values: Floats, options: Options
) -> Floats:
    """One for each output. Among many outputs the grid is not refined, so that they share fits."""
    outputs = values.shape[1]
    if not isinstance(options.lengthscale, str):
        return np.full(outputs, float(options.lengthscale))
    median = median_distance(x)
    # With a single contrast, the restricted likelihood is the same at every length-scale.
    if options.lengthscale == "median" or len(x) - basis.shape[1] < _LEAST_CONTRASTS:
        return np.full(outputs, median)

    def cost(step: float, columns: slice = slice(None)) -> Floats:
        factor, _ = cholesky(matrix(median * np.exp(step)), options.nugget)
        return deviance(factor, basis, values[:, columns])

    steps = _GRID[np.argmin([cost(step) for step in _GRID], axis=0)]
    if outputs <= _OUTPUTS_REFINED:
        reach = _GRID[1] - _GRID[0]
        for j, step in enumerate(steps):
            steps[j] = optimize.minimize_scalar(
                lambda at, j=j: cost(at, slice(j, j + 1))[0],
                bounds=(step - reach, step + reach),
                options={"xatol": 0.05},
            ).x
    return median * np.exp(steps)
