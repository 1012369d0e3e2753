"""Move chosen points to where they cut a fit's integration error most.

A Gauss rule is exact for twice as many functions as it has points, because its points are free as
well as its weights. Moving the points of a batch gains in the same way, for any kernel.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from mlcf.core.runs import Floats, Integers, Points
from mlcf.estimators.gp.kriging import cholesky, one_thread
from mlcf.inputs.model import CubeModel, InputModel
from mlcf.planning.adaptive.choice import Prior, noise_variance

# The kernel between points that are given by their normal scores.
_Kernel = Callable[[Floats], Floats]

_STEPS, _TRIES = 12, 5
# A step costs the cube of the coordinates that move, so only the leading inputs' do.
_MOST_COORDINATES = 640
_NUGGET = 1e-13
# Most of what a fit of few points calls noise is detail, which well-placed points integrate.
_REAL_NOISE = 0.02
# In normal scores: the step of a difference quotient, the longest move, and the furthest place.
_PROBE, _LONGEST_MOVE, _FURTHEST = 0.005, 0.5, 3.7
# Places are rounded, so that the last digits of a matrix product seldom change a run's inputs.
_GRID = 2.0**-12


def polished(known: Points, new: Points, prior: Prior, inputs: InputModel) -> Points:
    """The `new` points at better places, if the inputs can take any value."""
    marginals, width = inputs.densities, _MOST_COORDINATES // max(len(new), 1)
    if not (marginals and isinstance(inputs, CubeModel) and len(new) and width):
        return new
    noise = noise_variance(prior, new)

    def scores(points: Points) -> Floats:
        columns = zip(marginals, inputs.coordinates(points.x).T, strict=True)
        return np.column_stack([marginal.to_normal(column) for marginal, column in columns])

    def kernel(z: Floats) -> Floats:
        matrix = prior(inputs.from_unit(special.ndtr(z)), None)
        matrix.flat[:: len(z) + 1] -= noise
        return matrix

    with one_thread():
        start = scores(new)
        moved = _descend(
            kernel, _REAL_NOISE * noise, scores(known), start, _leading(kernel, start)[:width]
        )
    return replace(new, x=inputs.from_unit(special.ndtr(moved)))


def _leading(kernel: _Kernel, z: Floats) -> Integers:
    """The inputs, first those along which the kernel varies most."""
    d = z.shape[1]
    matrix = kernel(np.vstack([np.full(d, -0.5), 1.5 * np.eye(d) - 0.5]))
    return np.argsort(2 * matrix[0, 1:] - matrix.diagonal()[1:], kind="stable")


def _descend(kernel: _Kernel, noise: float, known: Floats, new: Floats, free: Integers) -> Floats:
    """By Levenberg and Marquardt's method, along the `free` inputs.

    To first order, moving a point of weight w by δ gives the function's slope there the weight wδ.
    So a step is the best quadrature rule that may also use slopes, each at a price.
    """
    (count, d), size = new.shape, len(known) + len(new)
    noises = np.full(size, noise)
    least, weights = _best_rule(kernel(np.vstack([known, new])), noises, size)
    starts = np.repeat(np.arange(len(known), size), len(free))
    damping = 1.0
    for _ in range(_STEPS):
        probes = new[:, None] + _PROBE * np.eye(d)[free]
        matrix = kernel(np.vstack([known, new, probes.reshape(-1, d)]))
        matrix[size:] = (matrix[size:] - matrix[starts]) / _PROBE
        matrix[:, size:] = (matrix[:, size:] - matrix[:, starts]) / _PROBE
        own = np.where(np.abs(weights[starts]) > 1e-6, weights[starts], 1e-6)
        for _ in range(_TRIES):
            prices = np.append(noises, damping * least / count / own**2)
            moves = _best_rule(matrix, prices, size)[1][size:] / own
            trial = new.copy()
            trial[:, free] += moves.clip(-_LONGEST_MOVE, _LONGEST_MOVE).reshape(count, -1)
            trial = np.round(trial.clip(-_FURTHEST, _FURTHEST) / _GRID) * _GRID
            variance, found = _best_rule(kernel(np.vstack([known, trial])), noises, size)
            if variance < least:
                new, least, weights, damping = trial, variance, found, damping / 2
                break
            damping *= 6
        else:
            break
    return new


def _best_rule(matrix: Floats, noises: Floats, size: int) -> tuple[float, Floats]:
    """The integral's variance, and the weights. The first `size` are of values, and sum to 1."""
    matrix = matrix + np.diag(noises)
    scale = np.sqrt(np.maximum(matrix.diagonal(), noises))
    ones = (np.arange(len(matrix)) < size) / scale
    factor, _ = cholesky(matrix / np.outer(scale, scale), _NUGGET, height=1.0)
    solved = linalg.cho_solve((factor, False), ones, check_finite=False)
    return 1 / (solved @ ones), solved / scale / (solved @ ones)
