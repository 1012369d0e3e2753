"""The variance of a term's estimate, as a sum of parts.

Leaving point i out moves a fit's estimate by exactly wᵢ eᵢ, its weight times its leave-one-out
residual. That is the point's influence.

process       what the Gaussian processes expect the points to have left unseen.
disagreement  the spread of the stacked fits' estimates, which no single model knows of.
jackknife     the sum of the squared influences, which needs no model.
bias          the jackknife's squared bias: influences that share a sign, as when the fit falls
              short of a tail. It is scaled down as far as the process is below the jackknife.
edge          the mass beyond an input's outermost run, if the fit rises steeply there.
jumps         in a finer term: jumps of the first term that the few points here may have missed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core import constants
from mlcf.core.constants import NOISE_REACH, OPEN_END_WEIGHT, TIED_SHARE
from mlcf.core.estimate import effective_count
from mlcf.core.runs import TINY, Floats
from mlcf.inputs.marginals import Continuous, Marginal
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.variance import spread

_RULE_OF_THREE = 3


@dataclass(frozen=True)
class Parts:
    """The (k,) `sizes` of the parts before their factors, and a variance that needs no factor:
    the `numerical` one of rounding and of quadrature."""

    sizes: Mapping[str, Floats]
    numerical: Floats

    def variance(self, factors: Mapping[str, float] = constants.FACTORS) -> Floats:
        """(k,) the weighted sum."""
        return self.numerical + sum(factors[name] * size for name, size in self.sizes.items())


def degrees_of_freedom(influence: Floats) -> Floats:
    """(k,) of that variance: few if a few points hold most of the influence."""
    carriers = constants.DOF_PER_POINT * effective_count(influence**2)
    return np.minimum(carriers, len(influence) - 1)


def in_a_chain(
    parts: Parts, dof: Floats, influence: Floats, sample: Sample
) -> tuple[Parts, Floats]:
    """The parts and their degrees of freedom, where a Markov chain correlates the influences."""
    correlated, most = spread(influence, sample)
    memory = np.maximum(correlated / (parts.sizes["jackknife"] + TINY), 1)
    sizes = {**parts.sizes, "process": memory * parts.sizes["process"]}
    return Parts(sizes, parts.numerical), np.minimum(dof, most)


def largest_jump(residuals: Floats) -> Floats:
    """How far the largest residual stands out from what noise of their usual size would give."""
    sizes = np.abs(residuals)
    return np.maximum(sizes.max(axis=0) - NOISE_REACH * np.median(sizes, axis=0), 0)


def jump_variance(jump: Floats, residuals: Floats, relative_size: Floats) -> Floats:
    """A finer level moves a `jump` a little, so the levels differ by all of it in a thin band.

    The band's chance is about the term's size relative to the first term's spread, and by the rule
    of three at most 3 / n. Jumps that the term's own residuals show are counted in other parts.
    """
    unmet = np.maximum(jump - np.abs(residuals).max(axis=0), 0)
    return (unmet * np.minimum(relative_size, _RULE_OF_THREE / len(residuals))) ** 2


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
    return closed + OPEN_END_WEIGHT * rough * heavy


def tie_variance(values: Floats, first: Floats) -> Floats:
    """(k,) the least variance of the mean of `values` that are nearly all the same.

    However well the few others are fitted, a further jump may have been missed. A finer term that
    is zero throughout takes its jump from the `first` term's values, if those are few.
    """
    distances = np.abs(values - np.median(values, axis=0))
    tied = (distances == 0).mean(axis=0)
    jumps = np.where((tied >= TIED_SHARE) & (tied < 1), _least_positive(distances), 0)
    zero = ~values.any(axis=0)
    steps = np.diff(np.sort(first[:, zero], axis=0), axis=0)
    few = steps.any(axis=0) & (np.count_nonzero(steps, axis=0) < (1 - TIED_SHARE) * len(steps))
    jumps[zero] = np.where(few, _least_positive(steps), 0)
    return (jumps / len(values)) ** 2


def _least_positive(values: Floats) -> Floats:
    return values.min(axis=0, where=values > 0, initial=np.inf)
