"""The error of a kernel's integral, from what leaving points out does to it."""

from __future__ import annotations

import numpy as np

from mlcf.estimators.runs import Floats
from mlcf.estimators.sample import Sample
from mlcf.estimators.spread import independent, spread


def kernel_error(
    influence: Floats, process: Floats, dof: float, sample: Sample
) -> tuple[Floats, Floats]:
    """Variance and degrees of freedom: the larger of the jackknife's and the process's variance."""
    variance, found = spread(influence, sample) if sample.memory > 1 else independent(influence)
    return np.maximum(variance, process), np.clip(found / 2, 1, max(dof, 1))
