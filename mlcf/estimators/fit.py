"""What every method makes of one term, and the simplest of them: the plain mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.error.parts import Parts
from mlcf.estimators.error.variance import spread
from mlcf.estimators.sample import Sample

Surrogate = Callable[[Sample], Floats]


@dataclass(frozen=True)
class Fit:
    """The estimate of a term's mean, for k outputs.

    variance, dof  (k,) of the term's own error, and the degrees of freedom of that variance.
    influence      (n, k) each point's part in that error.
    model          (k,) what was fitted, in words.
    held_out       (n, k) each value as predicted without it.
    surrogate      the fitted function less its mean, at the points of any sample.
    slopes         (coarser terms, k) how much of each coarser term's error this one inherits.
    covariance     the tuned prior of the term, between the points of any sample.
    parts          what the variance is made of, for the method "auto".
    """

    mean: Floats
    variance: Floats
    dof: Floats
    influence: Floats
    model: list[str]
    held_out: Floats | None = None
    surrogate: Surrogate | None = None
    slopes: Floats | None = None
    covariance: Callable[[Sample], Floats] | None = None
    parts: Parts | None = None


def plain_mean(sample: Sample) -> Fit:
    mass = sample.mass
    drawn = mass > 0
    first = sample.values[drawn][0]
    mean = first + mass @ (sample.values - first)
    varying = np.ptp(sample.values, axis=0) > 0
    model = np.where(varying | (len(sample) == 1), "plain mean", "constant").tolist()
    if drawn.sum() == 1:
        unbounded = np.full_like(mean, np.inf)
        return Fit(mean, unbounded, np.ones_like(mean), np.zeros_like(sample.values), model)
    influence = (sample.values - mean) * (mass / np.sqrt(1 - mass))[:, None]
    return Fit(mean, *spread(influence[drawn], sample[drawn]), influence, model)
