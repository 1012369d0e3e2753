"""Choose the points that cut a fit's integration error most."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from mlcf.estimators.kriging import cholesky
from mlcf.estimators.runs import Floats, Integers, Runs
from mlcf.planning.curves import Fitted

# The covariance that a term's fit expects between points, given with their scores.
Prior = Callable[[Floats, Floats | None], Floats]

# A term is smooth if its fit leaves less than this share of its standard deviation unexplained.
_UNEXPLAINED = 0.1
_NUGGET = 1e-12


def smooth_priors(runs: Runs, fitted: Fitted, used: Sequence[int]) -> list[Prior | None]:
    """For the term of each used level: its prior, if chosen points would help it.

    A term with too few points to tell is taken to be as smooth as the one before it. Where runs
    fail no point is chosen, as the fit would ask for points in that region again and again.
    """
    if runs.failed[:, list(used)].any():
        return [None] * len(used)
    found: list[Prior | None] = []
    for fit, term, unexplained in zip(
        fitted.result.levels, fitted.terms.levels, fitted.unexplained, strict=True
    ):
        spread = np.hypot.reduce(term.values - term.values.mean(axis=0), axis=0) / np.sqrt(fit.n)
        smooth = (unexplained <= _UNEXPLAINED * spread).all()
        few = fit.n < 2 * term.points.shape[1] + 10
        inherited = not found or found[-1] is not None
        found.append(fit.covariance if inherited and (smooth or (few and found)) else None)
    return [found[term] for term in np.searchsorted(fitted.terms.used, used)]


def greedy(covariance: Floats, known: int, count: int, costs: Floats) -> Integers:
    """Which `count` candidates to add, in turn. They follow the `known` points in `covariance`.

    The kernel integrates to zero, so the integral's variance is 1 / 1ᵀK⁻¹1. A point raises that
    denominator by r² / s, with s its variance given the others, and r what they leave of the 1.
    """
    root, _ = cholesky(covariance[:known, :known], _NUGGET)
    right = np.c_[covariance[:known, known:], np.ones(known)]
    explained = np.empty((known + count, len(costs)))
    solved = linalg.solve_triangular(root, right, trans="T", check_finite=False)
    explained[:known], left = solved[:, :-1], 1 - solved[:, -1] @ solved[:, :-1]
    own = covariance.diagonal()[known:]
    variance = np.maximum(own - np.square(explained[:known]).sum(axis=0), 0) + _NUGGET * own
    free = np.ones(len(costs), dtype=bool)
    picks = np.empty(count, dtype=np.int64)
    for step in range(count):
        pick = picks[step] = np.argmax(np.where(free, left**2 / (variance * costs), -1))
        done = explained[: known + step]
        row = (covariance[known + pick, known:] - done[:, pick] @ done) / np.sqrt(variance[pick])
        left = left - row * left[pick] / np.sqrt(variance[pick])
        variance = np.maximum(variance - row**2, _NUGGET * own)
        explained[known + step], free[pick] = row, False
    return picks
