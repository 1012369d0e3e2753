"""The variance of an estimate, from each point's influence on it and how the points were made."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from mlcf.core.estimate import effective_count
from mlcf.core.runs import TINY, Floats, Integers
from mlcf.surrogates.sample import Sample

_LEAST_GROUPS = 4
_SOBOL_BLOCKS = 8


def spread(influence: Floats, sample: Sample) -> tuple[Floats, Floats]:
    """Variance and degrees of freedom, each (k,), of the sum of the (n, k) influences."""
    parts = []
    for design in np.unique(sample.design):
        rows = sample.design == design
        if design == "mcmc":
            parts.append(_of_chain(influence[rows], sample.memory))
        elif design in ("sobol", "lhs"):
            parts.append(_of_groups(influence[rows], sample.chain[rows], design == "sobol"))
        else:
            parts.append(independent(influence[rows]))
    variances, dofs = np.array(parts).swapaxes(0, 1)
    total = variances.sum(axis=0)
    shares = variances / np.maximum(total, TINY)
    return total, 1 / np.maximum((shares**2 / dofs).sum(axis=0), 1 / len(influence))


def independent(influence: Floats) -> tuple[Floats, Floats]:
    """Σ c², with 2n / (kurtosis − 1) degrees of freedom: few, when a few points dominate."""
    count = len(influence)
    excess = 1 / effective_count(influence**2) - 1 / count
    return (influence**2).sum(axis=0), 2 / np.maximum(excess, 2 / max(count - 1, 1))


def most_dof(count: Any) -> Any:
    """For a fit. Two points of a skewed term agree too often for Student's t with one degree."""
    return 0.85 * (count - 1)


def _of_chain(influence: Floats, memory: float) -> tuple[Floats, Floats]:
    """The spectrum at zero, from the slowest cosines. Chains lie end to end, so a gap shows."""
    count = len(influence)
    variance, dof = independent(influence)
    if count < 4:
        return variance, dof
    cosines = int(np.clip(count / (3 * (memory - 1 / memory) + 1), 2, 2 * count ** (2 / 3)))
    cosines = min(cosines, count - 1)
    slowest = fft.dct(influence, norm="ortho", axis=0)[1 : cosines + 1]
    # Over those frequencies, an autoregressive spectrum averages arctan(a) / a of its peak.
    a = max(np.pi * cosines * np.sqrt(memory**2 - 1) / (2 * count), 1e-8)
    spectrum = (count - 1) * (slowest**2).mean(axis=0) * a / np.arctan(a)
    return np.maximum(spectrum, variance), np.minimum(dof, cosines)


def _of_groups(influence: Floats, groups: Integers, divisible: bool) -> tuple[Floats, Floats]:
    """Between independent scramblings or hypercubes.

    With too few of them, consecutive blocks of a Sobol sequence stand in: each is balanced, and
    they balance each other, so this errs high. So does taking a hypercube as independent points.
    """
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    count = len(influence)
    if np.diff(starts, append=count).max() * _LEAST_GROUPS > count:
        size = 2 ** int(np.log2(max(count / _SOBOL_BLOCKS, 1))) if divisible else 1
        ends = (*starts[1:], count)
        starts = np.concatenate([np.arange(a, b, size) for a, b in zip(starts, ends, strict=True)])
    if len(starts) == count:
        return independent(influence)
    shares = np.diff(starts, append=count) / count
    variance, dof = independent(np.add.reduceat(influence, starts))
    return variance * (1 - 1 / count) / (1 - shares @ shares), dof
