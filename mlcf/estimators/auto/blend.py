"""One estimate from several candidates, and its error.

The constants here were fitted to the errors of about seventy problems; docs/method.md has the
formulas. A candidate's residuals are flattered by its tuning, so each is raised by its optimism.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Mask
from mlcf.estimators.auto.candidate import Candidate
from mlcf.estimators.error.variance import effective_count, independent, most_dof, spread
from mlcf.estimators.sample import Sample

_NEGLIGIBLE = 0.02
_FULL_TRUST = 6  # points, below which residuals say little of a model
_SHRINKAGE = 0.5
_BIAS = 0.1
_DISAGREEMENT = 0.25
_POINTS_PER_DOF = 6
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Blend:
    """The candidates that have a part in some output's estimate, and their (k,) parts.

    The values are centred on their plain mean, which is the first candidate.
    """

    candidates: list[Candidate]
    parts: Floats

    @classmethod
    def of(cls, candidates: Sequence[Candidate], offered: Mask, sample: Sample) -> Blend:
        """By each one's residuals, its own estimate of its error, and the size of its weights."""
        count = len(sample)
        costs = np.empty(offered.shape)
        for cost, c in zip(costs, candidates, strict=True):
            loss = _loss(c, sample)
            fit = 2 * np.log(loss + _TINY) + np.log(
                np.maximum(c.process, _least_variance(loss, sample)) + _TINY
            )
            cost[:] = min(count / _FULL_TRUST, 1) * fit + np.log((c.weights**2).sum(axis=0)) / count
        costs[~(offered & np.isfinite(costs))] = np.inf
        parts = np.exp(costs.min(axis=0) - costs)
        parts[parts < _NEGLIGIBLE] = 0
        kept = np.flatnonzero(parts.any(axis=1)).tolist()
        return cls([candidates[i] for i in kept], parts[kept] / parts.sum(axis=0))

    def average(self, each: Sequence[Floats]) -> Floats:
        """Of one array for each candidate, whose last axis is the output."""
        return np.sum([part * one for part, one in zip(self.parts, each, strict=True)], axis=0)

    def estimate(self, sample: Sample) -> tuple[Floats, Floats, Floats, Floats]:
        """The mean, its variance with degrees of freedom, and each point's influence on it."""
        candidates = self.candidates
        mean = self.average([c.mean for c in candidates])
        # Leaving point i out moves a candidate's estimate by exactly wᵢ eᵢ.
        moves = [np.sqrt(c.model.optimism) * c.weights * c.residuals for c in candidates]
        expected = [c.weights**2 * c.expected for c in candidates]
        # The process knows what the design leaves unseen, but not how large the function is
        # where that matters. The jackknife, over what the process expects of it, tells that.
        sandwich = self.average(
            [
                c.process * (move**2).sum(axis=0) / np.maximum(squares.sum(axis=0), _TINY)
                for c, move, squares in zip(candidates, moves, expected, strict=True)
            ]
        )
        least = self.average([_least_variance(_loss(c, sample), sample) for c in candidates])
        sandwich = np.maximum(sandwich, least)
        influence = self.average(moves)
        jackknife, seen = independent(influence)
        memory = np.ones_like(jackknife)
        if sample.memory > 1:
            correlated, seen = spread(influence, sample)
            memory = np.maximum(correlated / np.maximum(jackknife, _TINY), 1)
        points = np.sqrt(seen * self.average([effective_count(squares) for squares in expected]))
        variance = (
            sandwich * memory * (1 + points**-0.5)
            + _BIAS * influence.sum(axis=0) ** 2
            + _DISAGREEMENT * self.average([(c.mean - mean) ** 2 for c in candidates])
            + self.average(
                [c.model.family.error**2 * sample.values.var(axis=0) for c in candidates]
            )
        )
        # A correction no larger than its own error may only spoil a balanced design's plain mean.
        doubt = _SHRINKAGE * variance * min(len(sample) / _FULL_TRUST, 1) ** 2
        mean *= mean**2 / np.maximum(mean**2 + doubt, _TINY)
        dof = np.minimum(1 + points / _POINTS_PER_DOF, most_dof(len(sample)))
        return mean, variance, dof, influence


def _loss(candidate: Candidate, sample: Sample) -> Floats:
    return candidate.model.optimism * (sample.counts @ candidate.residuals**2) / sample.counts.sum()


def _least_variance(loss: Floats, sample: Sample) -> Floats:
    """A model that predicts no better than the plain mean cannot claim to integrate better.

    It may have explained a rare event away, by giving that point no weight.
    """
    count, variance = len(sample), sample.values.var(axis=0, ddof=1)
    left = np.minimum(loss, variance) / np.maximum(variance, _TINY)
    return variance / count * left**3
