"""Nodes that crowd where a rare event begins, by the cross-entropy method.

In normal scores they come from a mixture: the inputs' own distribution, a wider one that finds
separate regions, and a unit normal around each of a few clusters of points in the event.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from mlcf.core.runs import Floats
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.quadrature import BLOCKS, Quadrature

# Takes (n, k) outputs and their (n,) weights to margins, which are positive in the event.
Margin = Callable[[Floats, Floats], Floats]

RARE = 0.02
SIZED = 4096
_STAGES, _STAGE_POINTS, _ELITE = 5, 2048, 0.1
_CLUSTERS = 8
_OWN, _WIDE = 0.1, 0.25
_FURTHEST = 7.0
_STREAM = 9


def can_sample_importance(predictive: Predictive) -> bool:
    """Only stated inputs give new points at will, and only a fit says where the event is."""
    fitted = any(term.function for term in predictive.fit.fits)
    return isinstance(predictive.inputs, Stated) and fitted and bool(predictive.inputs.dimension)


def importance_nodes(predictive: Predictive, margin: Margin) -> Quadrature:
    """Only the first of them get the sizes of their errors, which cost more than the fit."""
    x, weights = importance_inputs(
        predictive, margin, max(predictive.effort.points // 2, 2 * SIZED), predictive.seed
    )
    points = predictive.fit.located(x)
    first = predictive.at(points[:SIZED], weights[:SIZED], SIZED)
    if first.exact:
        return predictive.at(points, weights, SIZED)
    values = np.vstack([first.values, predictive.predict(points[SIZED:])])
    return replace(first, points=points, values=values, weights=weights)


def importance_inputs(
    predictive: Predictive, margin: Margin, count: int, seed: int
) -> tuple[Floats, Floats]:
    """(count, columns) inputs, and their weights in an average."""
    inputs = predictive.inputs
    assert isinstance(inputs, Stated)
    centres, random = np.zeros((1, inputs.dimension)), np.random.default_rng(0)
    for stage in range(_STAGES):
        scores, weights = _mixture(centres, _STAGE_POINTS, (stage, seed))
        x = inputs.from_unit(special.ndtr(scores))
        margins = margin(predictive.predict(predictive.fit.located(x)), weights)
        level = min(np.quantile(margins, 1 - _ELITE), 0)
        chances = weights * (margins >= level)
        elite = scores[random.choice(len(scores), _STAGE_POINTS // 2, p=chances / chances.sum())]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            found, labels = kmeans2(elite, _CLUSTERS, minit="points", rng=random)
        centres = found[np.unique(labels)]
        if level == 0:
            break
    blocks = [_mixture(centres, count // BLOCKS, (_STAGES + it, seed)) for it in range(BLOCKS)]
    scores, weights = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return inputs.from_unit(special.ndtr(scores)), weights / BLOCKS


def _mixture(centres: Floats, count: int, seed: tuple[int, int]) -> tuple[Floats, Floats]:
    """Normal scores, and their weights in an average over the standard normal distribution."""
    clusters, d = centres.shape
    means = np.vstack([np.zeros((2, d)), centres])
    widths = np.array([1, 1 + 1.5 / np.sqrt(d + 1), *[1] * clusters])
    shares = np.array([_OWN, _WIDE, *[(1 - _OWN - _WIDE) / clusters] * clusters])
    unit = unit_points("sobol", d + 1, 0, count, (_STREAM, *seed))
    which = np.searchsorted(np.cumsum(shares[:-1]), unit[:, 0])
    scores = means[which] + widths[which, None] * special.ndtri(unit[:, 1:])
    squares = (scores**2).sum(axis=1, keepdims=True)
    distances = squares - 2 * scores @ means.T + (means**2).sum(axis=1)
    logs = np.log(shares) - d * np.log(widths) - distances / (2 * widths**2) + squares / 2
    return scores.clip(-_FURTHEST, _FURTHEST), np.exp(-special.logsumexp(logs, axis=1)) / count
