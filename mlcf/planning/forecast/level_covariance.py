"""How the levels vary together, from runs at any mix of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlcf.core.runs import Floats, Mask, Runs

_MOST_ROWS = 20_000
_MOST_REGRESSORS = 3


class LevelCovariance:
    """A factor of the levels' covariance: each is regressed on its neighbours with more runs.

    Every choice of levels is judged by this one matrix, so chance favours none of them.

    known   the levels with two successful runs or more.
    spread  (outputs,) the finest level's standard deviation, or 1 if it has none. It is the unit
            of every variance that the planner works with.
    """

    def __init__(self, runs: Runs) -> None:
        _, levels, outputs = runs.values.shape
        succeeded = runs.succeeded
        counts = succeeded.sum(axis=0)
        self.known = [level for level in range(levels) if counts[level] > 1]
        largest = np.abs(runs.values[succeeded]).max(axis=0)
        unit = np.ldexp(1.0, np.frexp(largest)[1] - 1)
        factor = np.zeros((outputs, levels, levels))
        done: list[int] = []
        for level in sorted(self.known, key=lambda level: -counts[level]):
            others, rows = _neighbours(succeeded, level, done)
            values = runs.values[np.flatnonzero(rows)[:_MOST_ROWS]][:, [level, *others]] / unit
            for output in range(outputs):
                slopes, residual = _regress(values[:, :, output])
                factor[output, level] = slopes @ factor[output, others]
                factor[output, level, level] = residual
            done.append(level)
        spread = np.linalg.norm(factor[:, self.known[-1]], axis=1)
        self.spread = np.where(spread > 0, spread * unit, 1.0)
        self._factor = factor * (unit / self.spread)[:, None, None]

    def parts(self, used: Sequence[int]) -> Floats:
        """(terms, outputs) the last level's variance that each explains beyond those before it."""
        triangle = np.linalg.qr(self._factor[:, list(used)].swapaxes(1, 2), mode="r")
        return np.asarray(triangle)[:, :, -1].T ** 2


def _neighbours(succeeded: Mask, level: int, done: list[int]) -> tuple[list[int], Mask]:
    """The levels to regress this one on, nearest first, and the points that have them all."""
    others: list[int] = []
    rows = succeeded[:, level]
    for other in sorted(done, key=lambda other: abs(other - level)):
        shared = rows & succeeded[:, other]
        if shared.sum() >= max(2, 0.8 * rows.sum() * bool(others)):
            others.append(other)
            rows = shared
    return others[: np.clip((rows.sum() - 1) // 2, 1, _MOST_REGRESSORS)], rows


def _regress(values: Floats) -> tuple[Floats, float]:
    """Slopes of the first column on the others, and the standard deviation that they leave.

    Where the points cannot tell, the slope is 1 on the nearest level and 0 on the rest.
    """
    count, width = values.shape
    values = values - values[0]
    values -= values.mean(axis=0)
    slopes = (np.arange(width - 1) == 0).astype(float)
    left, rank = values[:, 0] - values[:, 1:] @ slopes, 0
    if width > 1 and count > 2:
        change, _, found, _ = np.linalg.lstsq(values[:, 1:], left, rcond=1e-12)
        slopes, left, rank = slopes + change, left - values[:, 1:] @ change, int(found)
    return slopes, float(np.sqrt(left @ left / (count - 1 - rank)))
