"""One estimate from several candidates, and the parts of its error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import TINY, Floats, Mask
from mlcf.surrogates.candidate import Candidate
from mlcf.surrogates.error import Parts, bias_variance
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.variance import independent, spread

_NEGLIGIBLE = 0.02
_FULL_TRUST = 6  # points, below which residuals say little of a model
_SHRINKAGE = 0.4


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
            fit = 2 * np.log(c.loss(sample) + TINY) + np.log(variance + TINY)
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
            memory = np.maximum(correlated / np.maximum(jackknife, TINY), 1)
        logged = self.average([np.array(c.of_logarithm) for c in candidates])
        sizes = {
            "process": process * memory,
            "bias": bias_variance(process, influence),
            "logarithm": logged * jackknife,
        }
        known = self.average([c.quadrature for c in candidates])
        # A correction no larger than its own error may only spoil a balanced design's plain mean.
        doubt = _SHRINKAGE * sizes["process"] * min(len(sample) / _FULL_TRUST, 1) ** 2
        mean *= mean**2 / np.maximum(mean**2 + doubt, TINY)
        return mean, Parts(sizes, known, points, len(sample)), influence


def _unexplained(candidate: Candidate, sample: Sample) -> Floats:
    """A model that predicts no better than the plain mean cannot claim to integrate better.

    It may have explained a rare event away, by giving that point no weight.
    """
    count, variance = len(sample), sample.values.var(axis=0, ddof=1)
    left = np.minimum(candidate.loss(sample), variance) / np.maximum(variance, TINY)
    return variance / count * left**3


# χ² with one degree of freedom exceeds this about once in 100,000 times.
_IMPLAUSIBLE = 20
_FEWEST_POINTS = 16
_STAKES = 1 - np.geomspace(1e-3, 0.98, 32)


def implausible(estimate: Floats, sample: Sample) -> Mask:
    """(k,) by Owen's empirical likelihood of the drawn values, which allows for their skew.

    One more value is imagined, twice as far out as the most extreme on the estimate's side. So an
    estimate may lie far towards a long tail, which the runs can have missed, but not towards a
    short one.
    """
    mass, values = sample.mass, sample.values
    # A chain's memory is itself an estimate, so it is taken generously.
    count = 1 / (mass @ mass) / (2 * sample.memory - 1)
    found = np.zeros(len(estimate), dtype=bool)
    if count < _FEWEST_POINTS or (sample.design == "chosen").all():
        return found
    plain = mass @ values
    for j in np.flatnonzero(count * (estimate - plain) ** 2 > mass @ (values - plain) ** 2):
        # The values now average above 0, and the estimate says that their mean is 0.
        gaps = np.sign(plain[j] - estimate[j]) * (values[:, j] - estimate[j])
        imagined = 2 * gaps.min() - np.median(gaps)
        if imagined >= 0:
            found[j] = True
            continue
        logs = np.log1p(_STAKES[:, None] * np.append(gaps, imagined) / -imagined)
        found[j] = 2 * (logs @ np.append(count * mass, 1)).max() > _IMPLAUSIBLE
    return found
