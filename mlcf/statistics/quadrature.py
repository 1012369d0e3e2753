"""The nodes at which only the surrogate is evaluated, and importance sampling for a rare event."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from mlcf.core.runs import Floats, Integers
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated

BLOCKS = 8

# The cross-entropy method takes at most so many stages, each of which keeps its best tenth.
_STAGES, _STAGE_NODES, _ELITE = 5, 2048, 0.1
_CLUSTERS = 8
# The mixture's shares of the inputs' own distribution, and of a wider one.
_OWN, _WIDE = 0.1, 0.25
# Beyond this normal score, a probability cannot be told from 1.
_FURTHEST = 7.0
_STREAM = 9


@dataclass(frozen=True)
class Quadrature:
    """The surrogate and the size of its error at n weighted nodes, for k outputs.

    values        (n, k) the surrogate of the finest level.
    weights       (n,) of an average.
    sizes         (terms, n, k) the root mean square of each term's error. Exact values have none.
    anchors       the few rows between which the errors' correlations are known.
    correlations  a matrix for each term, or None where it has no Gaussian process.
    blocks        the number of consecutive, independent blocks, whose spread shows the error.
    effective     the number of independent points that the nodes are worth at most.
    of_runs       whether the nodes are the first term's runs, with their own values.
    """

    values: Floats
    weights: Floats
    sizes: Floats
    anchors: Integers
    correlations: Sequence[Floats | None] = ()
    blocks: int = BLOCKS
    effective: float = np.inf
    of_runs: bool = False

    @property
    def exact(self) -> bool:
        """Whether the nodes are all the points that can occur, and each of them was run."""
        return not len(self.sizes)

    def variance(self, terms: Floats, single: Floats) -> Floats:
        """The variance of the average of (n, m) `terms` ≥ 0, of which a `single` one's is given."""
        sampled = single / max(self.effective - 1, 1)
        if self.blocks == 1:
            return sampled
        weighted = self.weights[:, None] * terms
        starts = np.arange(self.blocks) * len(terms) // self.blocks
        sums = np.add.reduceat(weighted, starts)
        # The blocks may agree exactly, and their sum still be off by half of one node's part.
        node = np.einsum("ij,ij->j", weighted, weighted) / np.maximum(sums.sum(axis=0), 1e-300)
        return np.maximum(self.blocks * sums.var(axis=0, ddof=1) + node**2 / 4, sampled)


def importance_sample(
    inputs: Stated, margin: Callable[[Floats, Floats], Floats], count: int, seed: int
) -> tuple[Floats, Floats]:
    """Return (count, columns) inputs that gather where an event begins, and their weights.

    `margin` takes inputs and their weights to numbers that are positive in the event. This is the
    cross-entropy method with a mixture of normals, by Kurtz and Song (2013),
    doi:10.1016/j.strusafe.2013.01.006. Its clusters have unit variance, and two wider parts bound
    the weights and find separate regions (Hesterberg 1995, doi:10.1080/00401706.1995.10484303).
    """
    centres, random = np.zeros((1, inputs.dimension)), np.random.default_rng(0)
    for stage in range(_STAGES):
        scores, weights = _mixture(centres, _STAGE_NODES, (stage, seed))
        margins = margin(inputs.from_unit(special.ndtr(scores)), weights)
        level = min(np.quantile(margins, 1 - _ELITE), 0)
        chances = weights * (margins >= level)
        elite = scores[random.choice(len(scores), _STAGE_NODES // 2, p=chances / chances.sum())]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            means, labels = kmeans2(elite, _CLUSTERS, minit="points", rng=random)
        centres = means[np.unique(labels)]
        if level == 0:
            break
    streams = range(_STAGES, _STAGES + BLOCKS)
    blocks = [_mixture(centres, count // BLOCKS, (stream, seed)) for stream in streams]
    scores, weights = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return inputs.from_unit(special.ndtr(scores)), weights / BLOCKS


def _mixture(centres: Floats, count: int, seed: tuple[int, int]) -> tuple[Floats, Floats]:
    """Return normal scores, and their weights in an average over the standard normal."""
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
