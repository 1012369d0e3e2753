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

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core import constants
from mlcf.core.runs import TINY, Floats
from mlcf.inputs.marginals import Continuous, Marginal
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.variance import most_dof

# Normal noise stays within this many times its median size: four standard deviations.
_NOISE_REACH = 6
# Tuning and choosing among models uses up much of a small term's points, and leaves this share.
_AMPLE_POINTS, _LEAST_LEFT = 24, 0.3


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
    ratio = (influence**2).sum(axis=0) / np.maximum(expected.sum(axis=0), TINY)
    return own * np.maximum(ratio, 1)


def bias_variance(process: Floats, influence: Floats) -> Floats:
    """The jackknife's squared bias. It overstates that of well-spread points, as the jackknife
    does their variance, so it is scaled down as far as the `process` variance is."""
    jackknife = np.maximum((influence**2).sum(axis=0), TINY)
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


_FEWEST_POINTS = 16
# The profiles' memory grows as the square of the inputs, and so many get no kernel anyway.
_MOST_INPUTS = 128
# A profile is taken at these multiples of an edge's probability, through this many outermost runs.
_OCTAVES, _RUNS = 2.0 ** np.arange(4), 3
_WIDEST_EDGE = 0.08
# Towards an edge, a profile's rise in each octave is half that in the one before if it is smooth.
# The ratio is 1 for a logarithm, and more for a pole.
_SMOOTH, _STEEP, _HEAVY = 0.6, 0.75, 0.99
# A power keeps its ratio to within this share. Any other rise may be steep but smooth, and then has
# tiny residuals, so it counts up to this many times them.
_STEADY, _MOST_RESIDUALS = 0.1, 100
# The weight of an open end, where the fit's trend follows most of the rise.
_OPEN = 0.1


def edge_variance(
    function: Callable[[Sample], Floats],
    sample: Sample,
    residuals: Floats,
    marginals: Sequence[Marginal],
    rough: Floats,
) -> Floats:
    """(k,) summed over both ends of each input: the edge's probability times its rise, squared.

    The edge is what lies beyond the outermost run, and has a probability of at least 1 / n. At an
    open end the input itself runs away, and a smooth output with it. Such an end counts only if its
    tail is heavy, and as far as the fit is a `rough` one, which has no form to extrapolate.
    """
    columns = [j for j, marginal in enumerate(marginals) if isinstance(marginal, Continuous)]
    if len(sample) < _FEWEST_POINTS or not columns or len(marginals) > _MOST_INPUTS:
        return np.zeros_like(rough)
    probes, weights, misses = [], [], []
    for j in columns:
        order = np.argsort(sample.x[:, j], kind="stable")
        low, high = marginals[j].to_unit(sample.x[order[[0, -1]], j])
        edges = np.clip([low, 1 - high], 1 / len(sample), _WIDEST_EDGE)
        places = marginals[j].from_unit(np.append(edges[0] * _OCTAVES, 1 - edges[1] * _OCTAVES))
        outermost = order[:_RUNS], order[-_RUNS:]
        for edge, rows, along in zip(edges, outermost, np.split(places, 2), strict=True):
            probes.append(np.repeat(sample.x[rows], len(along), axis=0))
            probes[-1][:, j] = np.tile(along, _RUNS)
            first, second, _ = np.abs(np.diff(along))
            weights.append(edge**2 * np.array([first < _SMOOTH * second, first > _HEAVY * second]))
            misses.append(np.abs(residuals[rows]).max(axis=0))
    values = function(Sample.at(np.vstack(probes), None))
    profiles = values.reshape(len(probes), _RUNS, len(_OCTAVES), -1).mean(axis=1)
    rises = np.diff(profiles, axis=1).swapaxes(0, 1)
    first, second, third = rises * np.sign(rises[0])
    pole = (third > 0) & (second > _STEEP * third) & (first > _STEEP * second)
    power = np.abs(first * third - second**2) < _STEADY * second**2
    rise = np.where(power, first, np.minimum(first, _MOST_RESIDUALS * np.array(misses)))
    closed, heavy = np.transpose(weights) @ (pole * rise**2)
    return closed + _OPEN * rough * heavy
