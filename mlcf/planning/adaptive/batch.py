"""From the size of each term to the points and runs that bring it there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.core.runs import Integers, Mask, Points, Runs
from mlcf.estimators.terms import designs
from mlcf.inputs.model import InputModel
from mlcf.planning.adaptive.choice import Prior, greedy, noise_variance
from mlcf.planning.adaptive.polish import polished
from mlcf.planning.forecast.nesting import Tally, missing_runs, usable_rows
from mlcf.planning.goal import ROUNDING, Goal, cost_of
from mlcf.planning.stopping import DRAWN_TO_STOP

# This share of a smooth term's points is drawn all the same, for the estimator to fall back on.
_DRAWN_SHARE = 0.2
_ROOM_TO_GROW = 3
# Beyond this size, choosing costs more time than it gains.
_MOST_CHOSEN = 600
_CANDIDATES = 512
# The most of a round's cost that may go to draws that are never run.
_IDLE_SHARE = 0.1


def next_batch(
    runs: Runs,
    used: Sequence[int],
    sizes: Integers,
    goal: Goal,
    source: InputModel,
    priors: Sequence[Prior | None] = (),
) -> tuple[Points, Mask]:
    """New points, and the runs wanted of the old and the new points, within the budget.

    A term with a prior gets chosen points, and any other the next points of the stream.
    """
    batch = _Batch(runs, used, goal, source, sizes - Tally.of(runs).nested(used)[0])
    chosen = {t: prior for t, prior in enumerate(priors) if prior and sizes[t] <= _MOST_CHOSEN}
    if chosen and source.streamed and not (0 in chosen and batch.offer_draws()):
        chosen.pop(0, None)
    for term in reversed(range(len(used))):
        count = batch.lacking(term)
        if term in chosen:
            # A rough finer term grows along the stream, and needs this level's runs there.
            rough = max((sizes[t] for t in range(term, len(used)) if t not in chosen), default=0)
            drawn = max(int(_DRAWN_SHARE * sizes[term]), _ROOM_TO_GROW * rough)
            if term == 0 and goal.has_tolerance and goal.confirm:
                drawn = max(drawn, DRAWN_TO_STOP)
            count = min(count, drawn - batch.drawn(term))
        batch.take_in_order(term, count)
    for term in sorted(chosen, reverse=True):
        batch.choose(term, chosen[term])
        batch.take_in_order(term, batch.lacking(term))
    return batch.within_budget()


class _Batch:
    """The points so far, and the runs that are `held`: tried already, or wanted now."""

    def __init__(
        self, runs: Runs, used: Sequence[int], goal: Goal, source: InputModel, further: Integers
    ) -> None:
        self.runs, self.used, self.goal, self.source = runs, list(used), goal, source
        self.costs = np.array(goal.costs or [1.0] * goal.levels)[self.used]
        self.points = runs.points
        self.usable = usable_rows(runs.failed, runs.points.term, used)
        self.held = runs.tried | missing_runs(runs.tried, self.usable, used)
        self.target = self.held[:, self.used].sum(axis=0) + further

    def lacking(self, term: int) -> int:
        return int(self.target[term] - self.held[:, self.used[term]].sum())

    def drawn(self, term: int) -> int:
        held = self.held[:, self.used[term]]
        return int((held & (designs(self.points, held) != "chosen")).sum())

    def take_in_order(self, term: int, count: int) -> None:
        """The stream's earliest points that the term lacks, so that its plain mean is unbiased."""
        if count <= 0:
            return
        lacking = self.usable & ~self.held[:, self.used[term]]
        chosen = self.points.design == "chosen"
        # A chosen draw keeps its place in its chain. Other chosen points are in no stream.
        rows = np.flatnonzero(lacking if self.source.streamed else lacking & ~chosen)
        begun = self.held[rows][:, self.used].sum(axis=1) * (not chosen[rows].any())
        rows = rows[np.lexsort((self.points.chain[rows], self.points.draw[rows], -begun))][:count]
        if len(rows) < count:
            new = self.source.following(self.points, count - len(rows), self.goal.seed)
            rows = np.append(rows, self.append(new))
        self.hold(rows, term)

    def offer_draws(self) -> bool:
        """Add draws to choose among, if they are cheap enough to leave most of them unrun."""
        further = np.array([self.lacking(term) for term in range(len(self.used))])
        count = int(max(_CANDIDATES, 3 * further[0]) - (~self.held.any(axis=1)).sum())
        cost = max(count - further[0], 0) * self.goal.draw_cost
        if cost > _IDLE_SHARE * further @ self.costs:
            return False
        self.target[0] -= np.ceil(cost / self.costs[0])
        if count > 0:
            new = self.source.following(self.points, count, self.goal.seed)
            self.append(replace(new, design=np.full(len(new), "chosen")))
        return True

    def choose(self, term: int, prior: Prior) -> None:
        """Among new points and earlier chosen ones, since a drawn point is already on record."""
        if (count := self.lacking(term)) <= 0:
            return
        held, old = self.held[:, self.used[term]], len(self.runs)
        offered = self.points.design == "chosen"
        offered[old:] |= self.source.streamed
        rows = np.flatnonzero(offered & self.usable & ~held)[: max(_CANDIDATES, 3 * count)]
        fresh = self.source.candidates(self.points, max(_CANDIDATES, 3 * count), self.goal.seed)
        points = Points.join([self.points[held], self.points[rows], fresh])
        # A coarser run that is due in any case costs the choice nothing.
        costs = self.costs[: term + 1] * [self.lacking(t) <= count for t in range(term + 1)]
        missing = np.pad(self.held[rows][:, self.used[: term + 1]], ((0, len(fresh)), (0, 0))) == 0
        covariance = prior(points.x, points.scores)
        picks = greedy(
            covariance, held.sum(), count, missing @ costs, noise_variance(prior, points)
        )
        rows, fresh = rows[picks[picks < len(rows)]], fresh[picks[picks >= len(rows)] - len(rows)]
        known = Points.join([self.points[held], self.points[rows]])
        fresh = polished(known, fresh, prior, self.source)
        design = np.where(np.isin(np.arange(len(held)), rows), "chosen", self.points.design)
        self.points = replace(self.points, design=design)
        fresh = replace(fresh, draw=len(held) + np.arange(len(fresh)))
        self.hold(np.append(rows, self.append(fresh)), term)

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
