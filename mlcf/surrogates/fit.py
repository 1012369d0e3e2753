"""What every method makes of one term, and the simplest of them: the plain mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlcf.core.runs import TINY, Floats, Mask
from mlcf.surrogates.error import Parts
from mlcf.surrogates.process import PriorCovariance
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.variance import spread


@dataclass(frozen=True)
class Fit:
    """The estimate of a term's mean, for k outputs.

    variance, dof  (k,) of the term's own error, and the degrees of freedom of that variance.
    influence      (n, k) each point's part in that error.
    model          (k,) what was fitted, in words.
    held_out       (n, k) each value as predicted without it.
    function       the fitted function less its mean, at the points of any sample.
    slopes         (coarser terms, k) how much of each coarser term's error this one inherits.
    covariance     the tuned prior of the term, between the points of any sample.
    parts          what the variance is made of, for the method "auto".
    optimism       (k,) the factor by which tuning has shrunk the squared held-out residuals.
    smooth         (k,) whether a smooth kernel leads the fit.
    exact          every point that can occur has been run.
    """

    mean: Floats
    variance: Floats
    dof: Floats
    influence: Floats
    model: list[str]
    held_out: Floats | None = None
    function: Callable[[Sample], Floats] | None = None
    slopes: Floats | None = None
    covariance: PriorCovariance | None = None
    parts: Parts | None = None
    optimism: Floats | float = 1.0
    smooth: Mask | bool = False
    exact: bool = False


def plain_mean(sample: Sample) -> Fit:
    """The average of the drawn points, with a variance that allows for their design."""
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


# A level of more points than this is fitted on a part, so that its cost grows linearly.
LARGEST_FIT = 2048
_LEAST_REST = 512


def at_linear_cost(sample: Sample, method: Callable[[Sample], Fit]) -> Fit:
    """`method` on all points, or on a part whose integral the other points then correct."""
    if len(sample) < LARGEST_FIT + _LEAST_REST:
        return method(sample)
    fitted = np.zeros(len(sample), dtype=bool)
    fitted[sample.subset(LARGEST_FIT)] = True
    fit, rest = method(sample[fitted]), sample[~fitted]
    if fit.function is None or fit.held_out is None:
        return plain_mean(sample)
    predicted = fit.function(rest)
    check = plain_mean(replace(rest, values=rest.values - predicted))
    # With this share the residuals are averaged over all points, which keeps a design's balance.
    share = sample.mass[~fitted].sum()
    own, added = (1 - share) ** 2 * fit.variance, share**2 * check.variance
    part = own / np.maximum(own + added, TINY)
    influence, held_out = np.empty((2, *sample.values.shape))
    influence[fitted], influence[~fitted] = (1 - share) * fit.influence, share * check.influence
    held_out[fitted], held_out[~fitted] = fit.held_out, fit.mean + predicted
    return replace(
        fit,
        mean=fit.mean + share * (check.mean - fit.mean),
        variance=own + added,
        dof=1 / (part / fit.dof + (1 - part) / check.dof),
        influence=influence,
        held_out=held_out,
        parts=None,
        model=[f"{model}, on {LARGEST_FIT} of the points" for model in fit.model],
    )
