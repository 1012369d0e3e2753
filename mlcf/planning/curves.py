"""Learning curves: how the error of each possible term falls with its number of points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcf.estimators.runs import Floats, Runs

# The sizes at which curves are tabulated.
SIZES = np.unique(np.round(1.1 ** np.arange(400)))


@dataclass(frozen=True)
class Curve:
    """variance  (SIZES, outputs) of the term's estimate.
    slope     (outputs,) the factor by which an error in the level below enters this level's mean.
    smooth    a fit gains so much that points are worth choosing.
    """

    variance: Floats
    slope: Floats
    smooth: bool


class Curves:
    def __init__(self, runs: Runs, inputs: Sequence[Any] | None, method: str) -> None:
        self._runs = runs
        self._succeeded = runs.succeeded
        self._known: dict[tuple[int, ...], Curve | None] = {}
        self.spread = np.nanstd(runs.values[:, -1], axis=0)

    def term(self, levels: tuple[int, ...]) -> Curve | None:
        levels = levels[-2:]
        if levels not in self._known:
            self._known[levels] = self._measure(levels)
        return self._known[levels]

    def _measure(self, levels: tuple[int, ...]) -> Curve | None:
        rows = self._succeeded[:, list(levels)].all(axis=1)
        if rows.sum() < 2:
            return None
        values = self._runs.values[rows, levels[-1]]
        if len(levels) > 1:
            values = values - self._runs.values[rows, levels[-2]]
        return Curve(values.var(axis=0, ddof=1) / SIZES[:, None], np.ones(values.shape[1]), False)
