"""The least error of a term that is the same at nearly all points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.fit import Fit
from mlcf.estimators.sample import Sample

_MOSTLY = 0.75
_DOF = 3  # makes the 95% half-width about 3 / n jumps: the rule of three


def with_unseen_jumps(fit: Fit, sample: Sample, first: Sample) -> Fit:
    """However well the few other values are fitted, a further jump may have been missed.

    A finer term that is zero throughout takes its jump from the `first`, if that has few values.
    """
    distances = np.abs(sample.values - np.median(sample.values, axis=0))
    tied = (distances == 0).mean(axis=0)
    jumps = np.where((tied >= _MOSTLY) & (tied < 1), _least_positive(distances), 0)
    zero = ~sample.values.any(axis=0)
    steps = np.diff(np.sort(first.values[:, zero], axis=0), axis=0)
    few = steps.any(axis=0) & (np.count_nonzero(steps, axis=0) < (1 - _MOSTLY) * len(steps))
    jumps[zero] = np.where(few, _least_positive(steps), 0)
    least = (jumps / len(sample)) ** 2
    raised = least > fit.variance
    variance, dof = np.where(raised, least, fit.variance), np.where(raised, _DOF, fit.dof)
    return replace(fit, variance=variance, dof=dof)


def _least_positive(values: Floats) -> Floats:
    return values.min(axis=0, where=values > 0, initial=np.inf)
