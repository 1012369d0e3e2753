"""A term that has been run at every point that can occur has an exact mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.fit import Fit
from mlcf.estimators.sample import Sample
from mlcf.inputs.model import InputModel

CENSUS = "every possible point"
_ROUNDING = 16 * np.finfo(float).eps


def with_census(fits: Sequence[Fit], samples: Sequence[Sample], inputs: InputModel) -> list[Fit]:
    """Only for a simulator that is known to give one result at one point."""
    found = list(fits)
    for term, sample in enumerate(samples if inputs.repeatable else ()):
        if (mean := _exact_mean(sample, inputs)) is None:
            continue
        fit = found[term]
        # The finer terms were fitted beside this one's estimate, and keep their share of its error.
        for finer, other in enumerate(found[term + 1 :], start=term + 1):
            if other.slopes is not None:
                inherited = other.slopes[term] ** 2 * np.nan_to_num(fit.variance, posinf=0)
                found[finer] = replace(other, variance=other.variance + inherited)
        found[term] = replace(
            fit,
            mean=mean,
            variance=(_ROUNDING * np.abs(sample.values).max(axis=0)) ** 2,
            dof=np.full_like(mean, len(sample)),
            influence=np.zeros_like(sample.values),
            model=[CENSUS] * len(mean),
            slopes=None,
        )
    return found


def _exact_mean(sample: Sample, inputs: InputModel) -> Floats | None:
    if not inputs.marginals or (chances := inputs.probabilities(sample.x)) is None:
        return None
    _, first, which = np.unique(sample.x, axis=0, return_index=True, return_inverse=True)
    values = sample.values[first]
    complete = abs(chances[first].sum() - 1) < 1e-12
    return chances[first] @ values if complete and (values[which] == sample.values).all() else None
