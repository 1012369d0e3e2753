"""Choose the points that cut a fit's integration error most."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from mlcf.core.runs import Floats, Integers, Points, Runs
from mlcf.estimators.gp.kriging import cholesky
from mlcf.planning.forecast.fitted import Fitted

# The covariance that a term's fit expects between points, given with their scores.
Prior = Callable[[Floats, Floats | None], Floats]

# A term is smooth if its fit leaves less than this share of its standard deviation unexplained.
UNEXPLAINED = 0.25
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
    within = np.searchsorted(fitted.terms.used, used)
    for term, fit in enumerate(fitted.result.levels):
        smooth = (fitted.unexplained[term] <= UNEXPLAINED).all()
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
