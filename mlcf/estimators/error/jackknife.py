"""The errors of the paper's estimators, from what leaving points out does to them."""

from __future__ import annotations

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.error.variance import independent, most_dof, spread
from mlcf.estimators.fit import Fit
from mlcf.estimators.sample import Sample

# A kernel tuned on fewer points may fit them by luck, so the plain mean's variance is added.
_TELLING_POINTS = 10


def kernel_error(
    influence: Floats, process: Floats, dof: float, sample: Sample
) -> tuple[Floats, Floats]:
    """Variance and degrees of freedom: the larger of the jackknife's and the process's variance.

    Influences that share a sign show a bias, as from a tail that the kernel cannot follow.
    """
    variance, found = spread(influence, sample) if sample.memory > 1 else independent(influence)
    bias = influence.sum(axis=0) / 2
    variance = np.maximum(variance, process) + bias**2
    if len(sample) < _TELLING_POINTS:
        variance += sample.values.var(axis=0, ddof=1) / len(sample)
    return variance, np.minimum(np.clip(found / 2, 1, max(dof, 1)), most_dof(len(sample)))


def unearned(correction: Floats, residuals: Floats, centred: Floats) -> Floats:
    """A fit that predicts values no better than their mean may be wrong by all that it moves it."""
    left = (residuals**2).sum(axis=0) / np.maximum((centred**2).sum(axis=0), np.finfo(float).tiny)
    return (correction * np.minimum(left, 1)) ** 2


def split_error(averaged: Fit, residuals: Floats, count: int) -> tuple[Floats, Floats]:
    """Of a mean of `count` residuals, given the fitted points' own when they are left out.

    A few points in the tails hold most of a residual's variance, and the mean may have met none.
    """
    variance = np.maximum(averaged.variance, residuals.var(axis=0) / count)
    return variance, np.maximum(averaged.dof / 2, 1)
