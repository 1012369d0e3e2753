"""The variance of a blend of fits, as a sum of parts.

Leaving point i out moves a fit's estimate by exactly wᵢ eᵢ, its weight times its leave-one-out
residual.

process    what the Gaussian process expects the points to have left unseen.
bias       influences that share a sign, as when the fit falls short of a tail.
logarithm  the jackknife, for a fit of the logarithm. Its errors count most where the output is
           large, so they do not cancel over well-spread points as its process expects.
edge       the mass beyond an input's outermost run, if the fit rises steeply there; see edges.py.
unseen     in a finer term: jumps of the first term that the few points here may have missed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.error import constants
from mlcf.estimators.error.variance import most_dof

# Normal noise stays within this many times its median size: four standard deviations.
_NOISE_REACH = 6
# Tuning and choosing among models uses up much of a small term's points, and leaves this share.
_AMPLE_POINTS, _LEAST_LEFT = 24, 0.3
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Parts:
    """Each array has one entry for each output.

    sizes   of the parts, before their factors.
    known   a variance that needs no factor: that of rounding and of numerical integration.
    points  how many points the influences are effectively spread over.
    count   how many points there are.
    """

    sizes: Mapping[str, Floats]
    known: Floats
    points: Floats
    count: Floats | int

    def variance(self, factors: Mapping[str, float] = constants.FACTORS) -> Floats:
        return self.known + sum(factor * self.sizes[name] for name, factor in factors.items())

    def dof(self, per_point: float = constants.DOF_PER_POINT) -> Floats:
        left = np.clip(np.divide(self.count, _AMPLE_POINTS), _LEAST_LEFT, 1)
        return np.minimum(1 + per_point * self.points, most_dof(2 + left * (self.count - 2)))


def process_variance(own: Floats, influence: Floats, expected: Floats) -> Floats:
    """The process's `own` variance knows the design, but assumes one amplitude everywhere. It is
    raised where the squared influences are larger than the process `expected` them to be."""
    ratio = (influence**2).sum(axis=0) / np.maximum(expected.sum(axis=0), _TINY)
    return own * np.maximum(ratio, 1)


def bias_variance(process: Floats, influence: Floats) -> Floats:
    """The jackknife's squared bias. It overstates that of well-spread points, as the jackknife
    does their variance, so it is scaled down as far as the `process` variance is."""
    jackknife = np.maximum((influence**2).sum(axis=0), _TINY)
    return influence.sum(axis=0) ** 2 * np.minimum(process, jackknife) / jackknife


def largest_jump(residuals: Floats) -> Floats:
    """How far the largest residual stands out from what noise of their usual size would give."""
    sizes = np.abs(residuals)
    return np.maximum(sizes.max(axis=0) - _NOISE_REACH * np.median(sizes, axis=0), 0)


def unseen_variance(jump: Floats, residuals: Floats, relative_size: Floats) -> Floats:
    """A finer level moves a `jump` a little, so the levels differ by all of it in a thin band.

    The band's chance is about the term's size relative to the first term's spread, and by the rule
    of three at most 3 / n. Jumps that the term's own residuals show are counted in other parts.
    """
    unmet = np.maximum(jump - np.abs(residuals).max(axis=0), 0)
    return (unmet * np.minimum(relative_size, 3 / len(residuals))) ** 2
