"""A level once checked: its distinct points, their counts, and how they were made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import Floats, Integers, Mask
from mlcf.estimators.repeats import coincide, told_apart

# Standard errors by which consecutive points must correlate, to count as an unstated chain.
_CHAIN_EVIDENCE = 2.5
_LARGEST_CORRELATION = 0.995
_POINTS_EXAMINED = 50_000
_SHORT_CHAIN = 50


@dataclass(frozen=True)
class Sample:
    """One row for each draw, however often it was repeated.

    x, scores  (n, d); stated inputs are independent here (see `Marginals.independent`).
    values     (n, k) averaged over a point's repeats.
    counts     (n,) how often each point came, over the least.
    keys       (n,) equal for equal points, at any level.
    design,
    chain      (n,) as in `Points`. Rows are in order of chain and draw, where order matters.
    memory     the autocorrelation time of the "mcmc" points, in rows; 1 if there is none.
    coinciding equal points are independent draws, and each has a row and a key of its own.
    """

    x: Floats
    values: Floats
    scores: Floats | None
    counts: Floats
    keys: NDArray[np.uint64]
    design: NDArray[np.str_]
    chain: Integers
    memory: float
    coinciding: bool = False

    @classmethod
    def at(cls, x: Floats, scores: Floats | None) -> Sample:
        """Points that have no values yet, in their given order."""
        n = len(x)
        made = np.full(n, "iid"), np.zeros(n, dtype=np.int64)
        return cls(x, np.empty((n, 0)), scores, np.ones(n), _keys(x), *made, 1.0)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Integers | Mask) -> Sample:
        parts: list[Any] = [v[rows] if np.ndim(v) else v for v in vars(self).values()]
        return Sample(*parts)

    @property
    def mass(self) -> Floats:
        """The weights of a plain mean. Chosen points would bias it, so they have none."""
        drawn = self.counts * (self.design != "chosen")
        return drawn / drawn.sum() if drawn.any() else self.counts / self.counts.sum()

    def subset(self, size: int) -> Integers:
        """At most `size` rows that stand for all: the start of a design, else a random choice."""
        if len(self) <= size:
            return np.arange(len(self))
        order = np.random.default_rng(0).permutation(len(self))
        rank = np.where(self.design == "sobol", np.arange(len(self)), order)
        rank[self.design == "chosen"] -= len(self)
        return np.sort(np.argsort(rank, kind="stable")[:size])


def merged(
    x: Floats,
    values: Floats,
    scores: Floats | None,
    design: NDArray[np.str_],
    chain: Integers,
    draw: Integers,
    first_level: Sample | None,
    discrete: bool | None,
) -> tuple[Sample, Integers]:
    """The sample, and its row for each given row. An empty design is an unstated one.

    `discrete` says whether all inputs are, and is None if they are not stated.
    A short chain shows little of its memory, so it takes the first level's if it moves as slowly.
    """
    keys = _keys(x)
    order = np.lexsort((draw, chain))
    described = discrete is not None or scores is not None
    coinciding = bool(discrete) or coincide(x, values, keys, described)
    if coinciding:
        keys[order] = told_apart(keys[order])
    borrowed = _borrowed_memory(x, order, first_level)
    if (unstated := design == "").any():
        is_chain = borrowed > 1 or _is_chain(x[order[:_POINTS_EXAMINED]], scores is not None)
        design = np.where(unstated, "mcmc" if is_chain else "iid", design)
    # The order of independent draws means nothing, so it must not change the result.
    order = np.lexsort((np.where(design == "iid", x[:, 0], draw), chain, design))
    _, first, inverse = np.unique(keys[order], return_index=True, return_inverse=True)
    kept = order[np.sort(first)]
    rows = np.empty(len(x), dtype=np.int64)
    rows[order] = np.argsort(np.argsort(first))[inverse]
    counts = np.bincount(rows).astype(float)
    means = values[kept]
    if len(kept) < len(x):
        excess = np.zeros_like(means)
        np.add.at(excess, rows, values - means[rows])
        means += excess / counts[:, None]
    draws = kept[design[kept] == "mcmc"][:_POINTS_EXAMINED]
    memory = max(_memory(x[draws]), borrowed) if len(draws) else 1.0
    scores = None if scores is None else scores[kept]
    made = keys[kept], design[kept], chain[kept], memory, coinciding
    return Sample(x[kept], means, scores, counts / counts.min(), *made), rows


def _keys(x: Floats) -> NDArray[np.uint64]:
    """A 64-bit hash of each row, as sorting whole rows is slow."""
    keys = np.zeros(len(x), dtype=np.uint64)
    for column in x.T:
        keys = (keys ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys


def _lag_one(x: Floats) -> Floats:
    """Each column's correlation between consecutive rows, less its small-sample bias."""
    centred = x - x.mean(axis=0)
    centred /= np.where(centred.any(axis=0), np.abs(centred).max(axis=0), 1)
    squares = np.maximum((centred**2).sum(axis=0), np.finfo(float).tiny)
    found = (centred[1:] * centred[:-1]).sum(axis=0) / squares
    return found + (1 + 3 * found) / len(x)


def _is_chain(x: Floats, posterior: bool) -> bool:
    """NUTS can swing from side to side, so that only its distance from the centre persists."""
    steps = np.diff(x, axis=0)
    was_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & steps.any(axis=0)
    if len(x) < 8 or was_sorted.any():
        return False
    for signal in (x, np.abs(x - x.mean(axis=0)))[: 1 + posterior]:
        evidence = _lag_one(signal) * np.sqrt(len(x))
        if max(evidence.sum() / np.sqrt(len(evidence)), evidence.max() / 2) > _CHAIN_EVIDENCE:
            return True
    return False


def _borrowed_memory(x: Floats, order: Integers, guide: Sample | None) -> float:
    if guide is None or guide.memory == 1 or not 1 < len(x) < min(_SHORT_CHAIN, len(guide)):
        return 1.0
    if x.shape[1] != guide.x.shape[1] or not np.ptp(guide.x, axis=0).all():
        return 1.0
    here, there = ((np.diff(v, axis=0) / guide.x.std(axis=0)) ** 2 for v in (x[order], guide.x))
    # Independent points are a squared step of 2 apart.
    return guide.memory if here.mean() < 1 + there.mean() / 2 else 1.0


def _memory(x: Floats) -> float:
    """(1 + ρ) / (1 − ρ), for the slowest coordinate once its estimate's noise is allowed for."""
    if len(x) < 4:
        return 1.0
    found = _lag_one(x)
    noise = np.sqrt(2 * np.log(len(found)) * max(1 - found.mean() ** 2, 0) / len(x))
    slowest = np.clip(max(found.mean(), found.max() - noise), 0, _LARGEST_CORRELATION)
    return float((1 + slowest) / (1 - slowest))
