"""One estimate from several candidates, and its error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlcf.estimators.auto.candidate import Candidate
from mlcf.estimators.jackknife import kernel_error
from mlcf.estimators.runs import Floats, Mask
from mlcf.estimators.sample import Sample

_NEGLIGIBLE = 0.02


def shares(candidates: Sequence[Candidate], offered: Mask, sample: Sample) -> Floats:
    """(candidates, k) each one's part in the estimate, by how it predicts values left out."""
    counts = sample.counts / sample.counts.sum()
    losses = np.array([c.model.optimism * (counts @ c.residuals**2) for c in candidates]) + 1e-300
    losses[~offered] = np.inf
    found = (losses.min(axis=0) / losses) ** np.clip(len(sample) / 4, 1, 6)
    found[found < _NEGLIGIBLE] = 0
    return found / found.sum(axis=0)


def blended(
    kept: Sequence[tuple[Candidate, Floats]], sample: Sample
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean, its variance with degrees of freedom, and each point's influence."""
    candidates, parts = [c for c, _ in kept], np.array([part for _, part in kept])
    means = np.array([c.mean for c in candidates])
    mean = (parts * means).sum(axis=0)
    influence = np.zeros_like(sample.values)
    process = np.zeros_like(mean)
    for c, part in zip(candidates, parts, strict=True):
        influence += part * np.sqrt(c.model.optimism) * c.weights * c.residuals
        process += part * c.model.doubt * c.process
    variance, dof = kernel_error(influence, process, len(sample) - 1, sample)
    return mean, variance + (parts * (means - mean) ** 2).sum(axis=0), dof, influence
