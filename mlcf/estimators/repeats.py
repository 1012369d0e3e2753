"""Equal points: copies of one draw, or independent draws that happen to coincide?

To count copies as draws would narrow the interval falsely, so equal points are copies unless the
points show that they come from a few possible values.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import Floats

# Equal pairs may be this many times as common as independent columns would make them.
_EXCESS = 3
_OFF_GRID = 1e-6
_LEAST_REPEATS, _UNLIKE_COUNTS = 3, 4


def coincide(x: Floats, values: Floats, keys: NDArray[np.uint64], described: bool) -> bool:
    """`described` says that the inputs are stated, or have scores, and are not all discrete."""
    counts = np.unique(keys, return_counts=True)[1]
    if len(counts) == len(x):
        return False
    if len(counts) == 1:
        # Runs of a noisy simulator at one point differ only by their noise, which is independent.
        return bool(np.ptp(values, axis=0).any())
    columns = [np.unique(column, return_counts=True) for column in x.T]
    if all(_on_a_grid(levels) for levels, _ in columns):
        chance = np.prod([((times / len(x)) ** 2).sum() for _, times in columns])
        return bool(counts @ (counts - 1) < _EXCESS * chance * len(x) ** 2)
    # Copying makes a few different counts, and chance makes many.
    uneven = len(np.unique(counts)) >= min(len(counts), _UNLIKE_COUNTS)
    return not described and uneven and bool(counts.mean() >= _LEAST_REPEATS)


def told_apart(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The second coming of a point gets another key than the first, and so on."""
    order = np.argsort(keys, kind="stable")
    comings = np.empty(len(keys), dtype=np.uint64)
    comings[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return keys + comings


def _on_a_grid(levels: Floats) -> bool:
    """Whether sorted values are whole numbers, or evenly spaced with some neighbours taken."""
    if len(levels) < 3:
        return len(levels) == 1 or bool((levels == np.round(levels)).all())
    steps = np.diff(levels) / np.diff(levels).min()
    return bool(steps.max() < 1 / _OFF_GRID and np.abs(steps - np.round(steps)).max() < _OFF_GRID)
