"""A posterior that is known only by draws, which are worth fewer independent ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlcf.core.runs import TINY, Floats, Integers
from mlcf.inputs.kinds import Population

BATCHES = 16
_FEWEST_JUDGED, _MOST_JUDGED = 100, 200_000


class Sampled(Population):
    """`chains` is (chains, draws): each chain's last rows in order, as many as all have."""

    chains: Integers

    @classmethod
    def of_chains(cls, records: Any, labels: Any, repeatable: bool) -> Sampled:
        """From records in the order of their sampling, and the chain of each if it is known."""
        draws = cls(records, repeatable=repeatable)
        labels = np.zeros(len(draws.rows)) if labels is None else labels
        rows = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        draws.chains = np.array([own[len(own) - min(map(len, rows)) :] for own in rows])
        x = draws.rows[draws.chains][..., draws.varying]
        # A chain may mix more slowly in its spread than in its mean.
        squares = (x - x.mean(axis=(0, 1))) ** 2
        draws.effective = float(effective_sizes(np.dstack([x, squares])).min(initial=len(labels)))
        return draws


def effective_sizes(values: Floats) -> Floats:
    """(k,) how many independent draws the mean of (chains, draws, k) values is worth.

    It is the lesser of ArviZ's estimate and that by batch means. The second still holds if an
    ensemble's walkers are interleaved in one chain.
    """
    from arviz_stats.base import array_stats

    chains, length, k = values.shape
    values = values - values.mean(axis=(0, 1))
    values /= values.std(axis=(0, 1)) + TINY
    sizes = np.full(k, float(chains * length))
    if length < BATCHES:
        return np.minimum(sizes, max(chains, 2))
    batches = np.array_split(values.reshape(-1, k), BATCHES)
    between = np.var([batch.mean(axis=0) for batch in batches], axis=0, ddof=1)
    for j in np.flatnonzero(between > 0):
        with np.errstate(divide="ignore", invalid="ignore"):
            own = array_stats.ess(values[..., j], method="mean")
        sizes[j] = np.nanmin([sizes[j], own, BATCHES / between[j]])
    return np.maximum(sizes, 2)


def looks_like_a_chain(population: Population) -> bool:
    """Whether most columns wander from row to row, and none is sorted as a date or an index is."""
    x = population.rows[:_MOST_JUDGED, population.varying]
    steps = np.diff(x, axis=0)
    ordered = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if len(x) < _FEWEST_JUDGED or not x.size or population.layout.words or ordered.any():
        return False
    batches = [batch.mean(axis=0) for batch in np.array_split(x, 2 * BATCHES)]
    memory = np.var(batches, axis=0, ddof=1) * len(x) / (2 * BATCHES) / (x.var(axis=0) + TINY)
    return bool(np.median(memory) > 2.5)
