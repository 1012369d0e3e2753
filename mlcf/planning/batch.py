"""From the size of each term to the points and runs that bring it there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlcf.estimators.runs import Integers, Mask, Points, Runs
from mlcf.planning.goal import ROUNDING, Goal, cost_of
from mlcf.planning.nesting import Tally, missing_runs, usable_rows
from mlcf.planning.source import Source


def next_batch(
    runs: Runs, used: Sequence[int], sizes: Integers, goal: Goal, source: Source
) -> tuple[Points, Mask]:
    """New points, and the runs wanted of the old and the new points, within the budget."""
    batch = _Batch(runs, used, goal, source)
    further = sizes - Tally.of(runs).nested(used)[0]
    for term in reversed(range(len(used))):
        added = batch.held[:, used[term]].sum() - batch.nested[term]
        if further[term] > added:
            batch.take_in_order(term, int(further[term] - added))
    return batch.within_budget()


class _Batch:
    """The points so far, and the runs that are `held`: tried already, or wanted now."""

    def __init__(self, runs: Runs, used: Sequence[int], goal: Goal, source: Source) -> None:
        self.runs, self.used, self.goal, self.source = runs, list(used), goal, source
        self.points = runs.points
        self.usable = usable_rows(runs.failed, runs.points.term, used)
        self.held = runs.tried | missing_runs(runs.tried, self.usable, used)
        self.nested = self.held[:, self.used].sum(axis=0)

    def take_in_order(self, term: int, count: int) -> None:
        """The stream's earliest points that the term lacks, so that its plain mean is unbiased."""
        lacking = self.usable & ~self.held[:, self.used[term]] & (self.points.design != "chosen")
        rows = np.flatnonzero(lacking)
        begun = self.held[rows][:, self.used].sum(axis=1)
        rows = rows[np.lexsort((self.points.chain[rows], self.points.draw[rows], -begun))][:count]
        if len(rows) < count:
            new = self.source.following(self.points, count - len(rows), self.goal.seed)
            rows = np.append(rows, self.append(new))
        self.hold(rows, term)

    def append(self, new: Points) -> Integers:
        rows = np.arange(len(self.points), len(self.points) + len(new))
        self.points = Points.join([self.points, new])
        self.usable = np.append(self.usable, np.ones(len(new), dtype=bool))
        self.held = np.pad(self.held, ((0, len(new)), (0, 0)))
        return rows

    def hold(self, rows: Integers, term: int) -> None:
        self.held[rows[:, None], self.used[: term + 1]] = True

    def within_budget(self) -> tuple[Points, Mask]:
        """Give up the last points, should the runs cost more than their sizes promised."""
        old, goal = len(self.runs), self.goal
        wanted = self.held.copy()
        wanted[:old] &= ~self.runs.tried
        kept = len(wanted)
        if goal.budget is not None and goal.costs is not None:
            costs = wanted @ np.asarray(goal.costs, dtype=float)
            costs[old:] += goal.draw_cost * ~wanted[old:].any(axis=1)
            costs[:old] -= goal.draw_cost * (wanted[:old].any(1) & ~self.runs.tried.any(axis=1))
            left = goal.budget * (1 + ROUNDING) - cost_of(self.runs.tried, goal)
            over = np.flatnonzero(np.cumsum(costs, dtype=np.longdouble) > left)
            kept = int(over[0]) if len(over) else kept
        wanted[kept:] = False
        kept = max(kept, old) if wanted.any() else old
        return self.points[old:kept], wanted[:kept]
