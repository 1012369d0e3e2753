"""One estimate from several candidate fits, weighted by how well each predicts and integrates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.constants import IMPLAUSIBLE, NEGLIGIBLE_SHARE
from mlcf.core.runs import TINY, Floats, Mask
from mlcf.surrogates.candidate import Candidate
from mlcf.surrogates.error import Parts
from mlcf.surrogates.sample import Sample


@dataclass(frozen=True)
class Blend:
    """The candidates that have a share in some output's estimate, and their (k,) shares.

    The values are centred on their plain mean, which is the first candidate.
    """

    candidates: list[Candidate]
    shares: Floats

    @classmethod
    def of(cls, candidates: Sequence[Candidate], offered: Mask, sample: Sample) -> Blend:
        """Shares are inversely as each one's held-out squared error times its own variance."""
        costs = np.array(
            [
                np.log(c.loss(sample) + TINY) + np.log(c.variance + c.quadrature + TINY)
                for c in candidates
            ]
        )
        costs[~(offered & np.isfinite(costs))] = np.inf
        shares = np.exp(costs.min(axis=0) - costs)
        shares[shares < NEGLIGIBLE_SHARE] = 0
        kept = np.flatnonzero(shares.any(axis=1)).tolist()
        return cls([candidates[i] for i in kept], shares[kept] / shares.sum(axis=0))

    def average(self, each: Sequence[Floats]) -> Floats:
        """Of one array for each candidate, whose last axis is the output."""
        return np.sum([share * one for share, one in zip(self.shares, each, strict=True)], axis=0)

    def estimate(self) -> tuple[Floats, Floats, Parts]:
        """The (k,) mean, each point's (n, k) influence on it, and the parts of its error."""
        candidates = self.candidates
        mean = self.average([c.mean for c in candidates])
        influence = self.average([c.influence for c in candidates])
        process = self.average([c.variance for c in candidates])
        jackknife = (influence**2).sum(axis=0)
        sizes = {
            "process": process,
            "disagreement": self.average([(c.mean - mean) ** 2 for c in candidates]),
            "jackknife": jackknife,
            "bias": influence.sum(axis=0) ** 2 * np.minimum(process / (jackknife + TINY), 1),
        }
        return mean, influence, Parts(sizes, self.average([c.quadrature for c in candidates]))


_FEWEST_POINTS = 16
_MULTIPLIERS = 1 - np.geomspace(1e-3, 0.98, 32)


def implausible(estimate: Floats, sample: Sample) -> Mask:
    """(k,) by the drawn values' empirical likelihood (Owen, 1988), which allows for their skew.

    One more value is added, twice as far out as the most extreme on the estimate's side. So an
    estimate may lie far towards a long tail, which the runs can have missed, but not towards a
    short one.
    """
    mass, values = sample.mass, sample.values
    # A chain's memory is itself an estimate, so it is taken generously.
    count = 1 / (mass @ mass) / (2 * sample.memory - 1)
    refuted = np.zeros(len(estimate), dtype=bool)
    if count < _FEWEST_POINTS or (sample.design == "chosen").all():
        return refuted
    plain = mass @ values
    for j in np.flatnonzero(count * (estimate - plain) ** 2 > mass @ (values - plain) ** 2):
        # The values now average above 0, and the estimate says that their mean is 0.
        gaps = np.sign(plain[j] - estimate[j]) * (values[:, j] - estimate[j])
        pseudo_value = 2 * gaps.min() - np.median(gaps)
        if pseudo_value >= 0:
            refuted[j] = True
            continue
        logs = np.log1p(_MULTIPLIERS[:, None] * np.append(gaps, pseudo_value) / -pseudo_value)
        refuted[j] = 2 * (logs @ np.append(count * mass, 1)).max() > IMPLAUSIBLE
    return refuted
