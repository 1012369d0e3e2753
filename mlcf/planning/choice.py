"""Choose the points that cut a fit's integration error most.

This is sequential Bayesian quadrature (Huszár and Duvenaud 2012, arXiv:1204.1664). A Gauss rule is
exact for twice as many functions as it has points, because its points are free as well as its
weights. Moving a batch's points together afterwards gains in the same way, for any kernel.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from mlcf.core.constants import SMOOTH_RESIDUAL
from mlcf.core.runs import Floats, Integers, Points, Runs
from mlcf.inputs.marginals import Continuous
from mlcf.inputs.model import CubeModel, InputModel
from mlcf.planning.learning_curves import Fitted
from mlcf.surrogates.kriging import cholesky, one_thread

# The covariance that a term's fit expects between points, given with their scores.
Prior = Callable[[Floats, Floats | None], Floats]

_NUGGET = 1e-12
# Choosing ends when no more than this share of the candidates would tell more than their noise.
_USEFUL_SHARE = 0.25


def smooth_priors(
    runs: Runs, fitted: Fitted, used: Sequence[int], sizes: Integers
) -> list[Prior | None]:
    """For the term of each used level: its prior, if chosen points would help it.

    A term with too few points to tell is taken to be as smooth as the one before it, until it
    grows to twice the size that would tell. Where runs fail no point is chosen, as the fit would
    ask for points in that region again and again.
    """
    priors: list[Prior | None] = [None] * len(used)
    if runs.failed[:, list(used)].any():
        return priors
    telling = 2 * runs.points.x.shape[1] + 10
    # A model that the fit left out is taken to be like the next one that it has.
    places = {level: term for term, level in enumerate(fitted.terms.used)}
    within = np.array(
        [next(places[level] for level in used[at:] if level in places) for at in range(len(used))]
    )
    for term, fit in enumerate(fitted.result.levels):
        smooth = (fitted.unexplained[term] <= SMOOTH_RESIDUAL).all()
        if not (smooth or (term and fit.n < telling)):
            break
        for planned in np.flatnonzero((within == term) & (smooth | (sizes <= 2 * telling))):
            priors[planned] = fit.covariance
    return priors


def noise_variance(prior: Prior, points: Points) -> float:
    """What the prior does not expect two runs at the same point to share."""
    twice = points[np.array([0, 0])]
    covariance = prior(twice.x, twice.scores)
    return float(covariance[0, 0] - covariance[0, 1])


def greedy(covariance: Floats, known: int, count: int, costs: Floats, noise: float = 0) -> Integers:
    """Which candidates to add, in turn. They follow the `known` points in `covariance`.

    The kernel integrates to zero, so the integral's variance is 1 / 1ᵀK⁻¹1. A point raises that
    denominator by r² / s, with s its variance given the others, and r what they leave of the 1.
    Fewer than `count` come back once most of s is `noise` or rounding, which only drawn points
    can average out.
    """
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviations, deviations)
    root, _ = cholesky(correlation[:known, :known], _NUGGET)
    right = np.c_[correlation[:known, known:], 1 / deviations[:known]]
    solved = linalg.solve_triangular(root, right, trans="T", check_finite=False)
    explained = np.pad(solved[:, :-1], ((0, count), (0, 0)))
    left = 1 / deviations[known:] - solved[:, -1] @ solved[:, :-1]
    variance = 1 + _NUGGET - np.square(explained).sum(axis=0)
    picks: list[int] = []
    floor = 2 * (_NUGGET + noise / deviations[known:] ** 2)
    while len(picks) < count:
        useful = np.flatnonzero(variance > floor)
        if len(useful) <= _USEFUL_SHARE * (len(costs) - len(picks)):
            break
        pick = useful[np.argmax(left[useful] ** 2 / (variance * costs)[useful])]
        done = explained[: known + len(picks)]
        row = (correlation[known + pick, known:] - done[:, pick] @ done) / np.sqrt(variance[pick])
        left -= row * (left[pick] / np.sqrt(variance[pick]))
        variance -= row**2
        explained[len(done)], variance[pick] = row, 0
        picks.append(int(pick))
    return np.array(picks, dtype=np.int64)


# The kernel between points that are given by their normal scores.
_Kernel = Callable[[Floats], Floats]

_STEPS, _TRIES = 12, 5
# A step costs the cube of the coordinates that move, so only the leading inputs' do.
_MOST_COORDINATES = 640
_MOST_TENSOR_INPUTS = 3
_RULE_NUGGET = 1e-13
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

    def variance(z: Floats) -> float:
        size = len(old) + len(z)
        return _best_rule(kernel(np.vstack([old, z])), np.full(size, _REAL_NOISE * noise), size)[0]

    with one_thread():
        old, start = scores(known), scores(new)
        moved = _descend(kernel, _REAL_NOISE * noise, old, start, _leading(kernel, start)[:width])
        # Descent finds only a nearby optimum. In few inputs, a Gauss rule may be a far better one.
        rules = [np.vstack([rule, moved])[: len(new)] for rule in _gauss_rules(marginals, len(new))]
        best = min([moved, *rules], key=variance) if rules else moved
    return replace(new, x=inputs.from_unit(special.ndtr(best)))


def _gauss_rules(marginals: Sequence[Continuous], count: int) -> Iterator[Floats]:
    """The normal scores of tensor Gauss rules with nearly `count` points, of several shapes."""
    d = len(marginals)
    if not 1 < d <= _MOST_TENSOR_INPUTS or count < 3**d:
        return
    even = count ** (1 / d)
    for first in itertools.product(range(int(even / 1.5) + 1, int(1.5 * even) + 1), repeat=d - 1):
        sizes = *first, count // math.prod(first)
        if sizes[-1] < 2 or math.prod(sizes) < 0.8 * count:
            continue
        axes = [
            special.ndtri(special.roots_sh_legendre(size)[0])
            if marginal.bounded
            else special.roots_hermitenorm(size)[0]
            for marginal, size in zip(marginals, sizes, strict=True)
        ]
        if max(map(max, axes)) < _FURTHEST + 0.1:
            yield np.array(list(itertools.product(*axes)))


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
            variance, trial_weights = _best_rule(kernel(np.vstack([known, trial])), noises, size)
            if variance < least:
                new, least, weights, damping = trial, variance, trial_weights, damping / 2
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
    factor, _ = cholesky(matrix / np.outer(scale, scale), _RULE_NUGGET, height=1.0)
    solved = linalg.cho_solve((factor, False), ones, check_finite=False)
    return 1 / (solved @ ones), solved / scale / (solved @ ones)
