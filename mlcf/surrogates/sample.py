"""A level once checked: its distinct points, their counts, and how they were made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import Floats, Integers, Mask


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
    structured the points are a grid or its like, or leave a region empty; see inference/design.py.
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
    structured: bool = False

    @classmethod
    def at(cls, x: Floats, scores: Floats | None) -> Sample:
        """Points that have no values yet, in their given order."""
        n = len(x)
        made = np.full(n, "iid"), np.zeros(n, dtype=np.int64)
        return cls(x, np.empty((n, 0)), scores, np.ones(n), row_keys(x), *made, 1.0)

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

    def matches(self, among: Sample) -> tuple[Mask, Integers]:
        """Which of these points are `among` the others, and in which of their rows."""
        order = np.argsort(among.keys)
        rows = order[np.searchsorted(among.keys, self.keys, sorter=order) % len(among)]
        return among.keys[rows] == self.keys, rows

    def subset(self, size: int) -> Integers:
        """At most `size` rows that stand for all: the start of a design, else a random choice."""
        if len(self) <= size:
            return np.arange(len(self))
        order = np.random.default_rng(0).permutation(len(self))
        rank = np.where(self.design == "sobol", np.arange(len(self)), order)
        rank[self.design == "chosen"] -= len(self)
        return np.sort(np.argsort(rank, kind="stable")[:size])


def row_keys(x: Floats) -> NDArray[np.uint64]:
    """A 64-bit hash of each row, as sorting whole rows is slow."""
    keys = np.zeros(len(x), dtype=np.uint64)
    for column in x.T:
        keys = (keys ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys
