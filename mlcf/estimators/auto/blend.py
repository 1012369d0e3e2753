"""One estimate from several candidates, and the parts of its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Mask
from mlcf.estimators.auto.candidate import Candidate
from mlcf.estimators.error.parts import Parts, bias_variance
from mlcf.estimators.error.variance import independent, spread
from mlcf.estimators.sample import Sample

_NEGLIGIBLE = 0.02
_FULL_TRUST = 6  # points, below which residuals say little of a model
_SHRINKAGE = 0.4
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Blend:
    """The candidates that have a share in some output's estimate, and their (k,) shares.

    The values are centred on their plain mean, which is the first candidate.
    """

    candidates: list[Candidate]
    shares: Floats

    @classmethod
    def of(cls, candidates: Sequence[Candidate], offered: Mask, sample: Sample) -> Blend:
        """By each one's residuals, its own estimate of its error, and the size of its weights."""
        count = len(sample)
        costs = np.empty(offered.shape)
        for cost, c in zip(costs, candidates, strict=True):
            variance = np.maximum(c.process, _unexplained(c, sample)) + c.quadrature
            fit = 2 * np.log(c.loss(sample) + _TINY) + np.log(variance + _TINY)
            cost[:] = min(count / _FULL_TRUST, 1) * fit + np.log((c.weights**2).sum(axis=0)) / count
        costs[~(offered & np.isfinite(costs))] = np.inf
        shares = np.exp(costs.min(axis=0) - costs)
        shares[shares < _NEGLIGIBLE] = 0
        kept = np.flatnonzero(shares.any(axis=1)).tolist()
        return cls([candidates[i] for i in kept], shares[kept] / shares.sum(axis=0))

    def average(self, each: Sequence[Floats]) -> Floats:
        """Of one array for each candidate, whose last axis is the output."""
        return np.sum([share * one for share, one in zip(self.shares, each, strict=True)], axis=0)

    def estimate(self, sample: Sample) -> tuple[Floats, Parts, Floats]:
        """The mean, the parts of its error, and each point's influence on it."""
        candidates = self.candidates
        mean = self.average([c.mean for c in candidates])
        influence = self.average([c.influence for c in candidates])
        process = self.average([c.variance for c in candidates])
        jackknife, points = independent(influence)
        memory = np.ones_like(jackknife)
        if sample.memory > 1:
            correlated, points = spread(influence, sample)
            memory = np.maximum(correlated / np.maximum(jackknife, _TINY), 1)
        logged = self.average([np.array(c.of_logarithm) for c in candidates])
        sizes = {
            "process": process * memory,
            "bias": bias_variance(process, influence),
            "logarithm": logged * jackknife,
        }
        known = self.average([c.quadrature for c in candidates])
        # A correction no larger than its own error may only spoil a balanced design's plain mean.
        doubt = _SHRINKAGE * sizes["process"] * min(len(sample) / _FULL_TRUST, 1) ** 2
        mean *= mean**2 / np.maximum(mean**2 + doubt, _TINY)
        return mean, Parts(sizes, known, points, len(sample)), influence


def _unexplained(candidate: Candidate, sample: Sample) -> Floats:
    """A model that predicts no better than the plain mean cannot claim to integrate better.

    It may have explained a rare event away, by giving that point no weight.
    """
    count, variance = len(sample), sample.values.var(axis=0, ddof=1)
    left = np.minimum(candidate.loss(sample), variance) / np.maximum(variance, _TINY)
    return variance / count * left**3
