"""Adaptive importance sampling of a prior times a likelihood.

The likelihood is tempered in from the prior, so that every mode is met on the way. Each stage fits
a mixture of normals to all earlier points, weighted as in Cornuet, Marin, Mira and Robert (2012),
doi:10.1111/j.1467-9469.2011.00756.x. That takes far fewer evaluations than Markov moves would.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from mlcf.core.runs import Floats, Integers, Mask
from mlcf.inputs.designs import unit_points

# Beyond this normal score, a probability rounds to 1.
_FURTHEST = 8.0
# A uniform distribution of variance 1 reaches this far.
_HALF_RANGE = 3**0.5
# Each component has a twin of twice its width with this share, which bounds the weights.
_WIDE_SHARE = 0.1
_LOW_POWER, _FLAT_SHARE = 0.2, 0.3
# Each stage raises the power until the points are worth this share of one stage, and by this factor
# at least.
_WORTH, _GROWTH = 0.15, 1.3
# The most stages at the full power.
_MOST_POLISHED = 5
_COMPONENTS = 1, 2, 4, 8, 16, 32
_MOST_STAGES, _MOST_FITTED, _EM_STEPS = 80, 2000, 8

# Takes a power from 0 to 1 to the logarithms of some points' tempered likelihood or weights.
Tempered = Callable[[float], Floats]


@dataclass(frozen=True)
class Mixture:
    """Normal distributions with (c,) shares, (c, d) centres and (c, d, d) Cholesky factors."""

    shares: Floats
    centres: Floats
    factors: Floats

    @classmethod
    def fitted(cls, z: Floats, weights: Floats, random: np.random.Generator) -> Mixture:
        """A proposal for weighted points. Akaike's criterion picks the number of components."""
        worth, d = effective_size(weights), z.shape[1]
        rows, counts = np.unique(systematic(weights, _MOST_FITTED, 0.5), return_counts=True)
        z, weights = z[rows], counts / counts.sum()
        worth, parameters = min(worth, len(z)), (d + 1) * (d + 2) / 2
        scored: list[tuple[float, Mixture]] = []
        for count in _COMPONENTS:
            if count > max(worth / (3 * d + 6), 1) or (count > 4 and scored[-1][0] < scored[-2][0]):
                break
            mixture = _expectation_maximisation(z, weights, worth, count, random)
            fit = worth * weights @ mixture.log_density(z)
            scored.append((fit - parameters * len(mixture.shares), mixture))
        best = max(scored, key=lambda pair: pair[0])[1]
        # A small mode gets more than its share of the points, so that it is not lost by chance.
        shares = best.shares**0.7 / (best.shares**0.7).sum()
        return cls(
            np.concatenate([(1 - _WIDE_SHARE) * shares, _WIDE_SHARE * shares]),
            np.tile(best.centres, (2, 1)),
            np.concatenate([best.factors, 2 * best.factors]),
        )

    def log_parts(self, z: Floats) -> Floats:
        """(c, n) the log of each component's share times its density, up to one constant."""
        white = (z - self.centres[:, None]) @ np.linalg.inv(self.factors).swapaxes(1, 2)
        volumes = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return (np.log(self.shares) - volumes)[:, None] - np.einsum("cnd,cnd->cn", white, white) / 2

    def log_density(self, z: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_parts(z), axis=0)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """(count, d) from freshly scrambled Sobol points."""
        seed = [int(random.integers(2**32))]
        unit = unit_points("sobol", self.centres.shape[1] + 1, 0, count, seed)
        which = np.searchsorted(np.cumsum(self.shares)[:-1], unit[:, 0])
        steps = np.einsum("nij,nj->ni", self.factors[which], special.ndtri(unit[:, 1:]))
        return self.centres[which] + steps


def _expectation_maximisation(
    z: Floats, weights: Floats, worth: float, count: int, random: np.random.Generator
) -> Mixture:
    """It starts as k-means++ does. The points are `worth` this many independent ones."""
    d, distances = z.shape[1], np.ones((1, len(z)))
    for number in range(count):
        chances = weights * distances.min(axis=0) + 1e-300
        new = ((z - z[random.choice(len(z), p=chances / chances.sum())]) ** 2).sum(axis=1)
        distances = np.vstack([distances[:number], new])
    belonging = (distances == distances.min(axis=0)).astype(float)
    for _ in range(_EM_STEPS if count > 1 else 1):
        mass = belonging / belonging.sum(axis=0) * weights
        mass = mass[mass.sum(axis=1) > 1e-6]
        shares = mass.sum(axis=1)
        centres = mass @ z / shares[:, None]
        gaps = z - centres[:, None]
        scatter = (gaps * mass[:, :, None]).swapaxes(1, 2) @ gaps
        # One imagined point with the components' pooled covariance keeps a small one from collapse.
        pooled = scatter.sum(axis=0)
        pooled += (1e-10 * pooled.trace() + 1e-20) * np.eye(d)
        covariances = (worth * scatter + pooled) / (worth * shares + 1)[:, None, None]
        mixture = Mixture(shares / shares.sum(), centres, np.linalg.cholesky(covariances))
        belonging = special.softmax(mixture.log_parts(z), axis=0) + 1e-300
    return mixture


@dataclass(frozen=True)
class Space:
    """Coordinates in which a prior is independent, with mean 0 and variance 1 along each axis.

    It is normal, or uniform along the axes that are `flat`: normal scores would bend the straight
    ridges of a uniform input's posterior, and a bent ridge takes many more components.
    """

    flat: Mask

    def log_prior(self, z: Floats) -> Floats:
        """(n,) up to a constant."""
        inside = (np.abs(z) < np.where(self.flat, _HALF_RANGE, _FURTHEST)).all(axis=1)
        return np.where(inside, -(z**2 @ ~self.flat) / 2, -np.inf)

    def to_unit(self, z: Floats) -> Floats:
        """The points' probabilities along each axis, strictly between 0 and 1."""
        unit = np.where(self.flat, (1 + z / _HALF_RANGE) / 2, special.ndtr(z))
        return unit.clip(special.ndtr(-_FURTHEST), special.ndtr(_FURTHEST))

    def tempered(
        self, log_likelihood: Callable[[Floats], Tempered], random: np.random.Generator
    ) -> Mixture:
        """A proposal for the posterior that has this likelihood of (n, d) points."""
        d = len(self.flat)
        # Few inputs take few stages, and most often have several modes, so they get more points.
        count = 2 ** int(np.clip(np.ceil(np.log2(100 * d)), 9 + (d < 3), 12))
        proposals = [Mixture(np.ones(1), np.zeros((1, d)), np.eye(d)[None])]
        z, proposed, power, polished = np.empty((0, d)), np.empty(0), 0.0, 0
        stages: list[Tempered] = []

        def log_weights(power: float, flatter: float = 1) -> Floats:
            logs = np.concatenate([stage(flatter * power) for stage in stages])
            return flatter * prior + logs - proposed

        for _ in range(_MOST_STAGES):
            new = proposals[-1].draw(count, random)
            new = new[np.isfinite(self.log_prior(new))]
            at_new = np.logaddexp.reduce([each.log_density(new) for each in proposals], axis=0)
            proposed = np.append(np.logaddexp(proposed, proposals[-1].log_density(z)), at_new)
            z, polished = np.vstack([z, new]), polished + (power == 1)
            stages.append(log_likelihood(new))
            prior = self.log_prior(z)
            power = _highest_power(log_weights, min(_GROWTH * power, 1), count * _WORTH)
            proposals.append(proposal_for(z, partial(log_weights, power), count * _WORTH, random))
            enough = effective_size(special.softmax(log_weights(power))) > 2 * count * _WORTH
            if polished >= (1 if enough else _MOST_POLISHED):
                break
        return proposals[-1]


def proposal_for(
    z: Floats, log_weights: Tempered, worth: float, random: np.random.Generator
) -> Mixture:
    """A proposal for a target, from points and their weights under each power of it.

    A share follows a low power of the target, in which a mode of little weight is not lost.
    """
    sharp, flat = (_flattened(log_weights(power), worth) for power in (1, _LOW_POWER))
    return Mixture.fitted(z, (1 - _FLAT_SHARE) * sharp + _FLAT_SHARE * flat, random)


def _highest_power(log_weights: Tempered, least: float, worth: float) -> float:
    """The highest power up to 1 at which the weights are `worth` so many points."""
    low, high = max(least, 1e-40), 1.0
    if low == high or effective_size(special.softmax(log_weights(high))) >= worth:
        return high
    while high > 1.05 * low:
        middle = np.sqrt(low * high)
        enough = effective_size(special.softmax(log_weights(middle))) >= worth
        low, high = (middle, high) if enough else (low, middle)
    return low


def _flattened(logs: Floats, worth: float) -> Floats:
    """The weights with these logs, evened out until they are `worth` so many points."""
    return special.softmax(_highest_power(lambda power: power * logs, 0, worth) * logs)


def effective_size(weights: Floats) -> float:
    """How many independent points these weights, which sum to 1, are worth."""
    return float(1 / (weights @ weights))


def systematic(weights: Floats, count: int, start: float) -> Integers:
    """The rows of `count` equally weighted draws, at equal steps of weight from `start` < 1."""
    return np.searchsorted(np.cumsum(weights)[:-1], (start + np.arange(count)) / count)


def resampled(z: Floats, weights: Floats, count: int, random: np.random.Generator) -> Integers:
    """As `systematic`, in random order. Taking neighbours in turn cuts the noise of resampling."""
    order = KDTree(z / z.std(axis=0), leafsize=1).indices
    return random.permutation(order[systematic(weights[order], count, random.random())])
