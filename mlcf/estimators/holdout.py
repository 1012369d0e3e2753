"""Large levels: fit a part of the points, and average the fit's residuals at the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.sample import Sample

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
    if fit.surrogate is None or fit.held_out is None:
        return plain_mean(sample)
    predicted = fit.surrogate(rest)
    check = plain_mean(replace(rest, values=rest.values - predicted))
    # With this share the residuals are averaged over all points, which keeps a design's balance.
    share = sample.mass[~fitted].sum()
    own, added = (1 - share) ** 2 * fit.variance, share**2 * check.variance
    part = own / np.maximum(own + added, np.finfo(float).tiny)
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
