"""The mass at the edge of an input's range, where the fitted function rises as to a pole.

A fit can follow u^-0.3 at every run, and so have small residuals, yet level off beyond the last.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.sample import Sample
from mlcf.inputs.marginals import Continuous, Marginal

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
