"""From the size of each term to the points and runs that bring it there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.core.constants import DRAWN_SHARE, DRAWN_TO_STOP
from mlcf.core.runs import ANY_TERM, Floats, Integers, Mask, Points, Runs
from mlcf.inference.combination import designs
from mlcf.inputs.model import InputModel
from mlcf.planning.choice import Prior, greedy, noise_variance, polished, smooth_priors
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import ROUNDING, Decision, Goal, Round, cost_of, spent
from mlcf.planning.nesting import Tally, missing_runs, usable_rows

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
            drawn = max(int(DRAWN_SHARE * sizes[term]), _ROOM_TO_GROW * rough)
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
        """Add points that have no run yet, and give their rows."""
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


def next_runs(
    runs: Runs,
    used: Sequence[int],
    sizes: Integers,
    goal: Goal,
    source: InputModel,
    priors: Sequence[Prior | None] = (),
) -> tuple[Points, Mask]:
    """As `next_batch`, after the runs that discrete inputs need and draws would bring late.

    Those are the rest of the possible points where they are few, which gives an exact mean, and a
    point for each category that no run has had. A pilot, and a campaign with failures, get none.
    """
    ahead, sizes = runs, sizes.copy()
    for term in reversed(range(len(used))) if len(runs) and not runs.failed.any() else ():
        room = int(sizes[term] - Tally.of(ahead).nested(used)[0][term])
        x, most = ahead.points.x[ahead.tried[:, used[term]]], max(room, 0)
        if term == len(used) - 1 and goal.budget and goal.costs and not goal.has_tolerance:
            most = max(most, int((goal.budget - spent(runs, goal)) / goal.costs[used[term]]))
        rest = source.remaining(x, most)
        if rest is not None and _is_affordable(whole := _with(ahead, rest, used[: term + 1]), goal):
            ahead, sizes[term] = whole, 0
        elif term == 0 and room > 0:
            more = _with(
                ahead, source.with_unseen_categories(x, goal.seed)[: (room + 1) // 2], used[:1]
            )
            ahead = more if _is_affordable(more, goal) else ahead
    sizes = np.where(sizes > 0, sizes, Tally.of(ahead).nested(used)[0])
    points, wanted = next_batch(ahead, used, sizes, goal, source, priors)
    wanted[: len(ahead)] |= ahead.tried & ~np.pad(runs.tried, ((0, len(ahead) - len(runs)), (0, 0)))
    return Points.join([ahead.points[len(runs) :], points]) if len(ahead) > len(
        runs
    ) else points, wanted


def _is_affordable(runs: Runs, goal: Goal) -> bool:
    if goal.budget is None or goal.costs is None:
        return True
    return spent(runs, goal) <= goal.budget * (1 + ROUNDING)


def _with(runs: Runs, x: Floats, levels: Sequence[int]) -> Runs:
    """As if these points had been run at these levels. One that is on record keeps its row."""
    if not len(x):
        return runs
    free = np.flatnonzero(runs.points.term == ANY_TERM)
    free = free[np.argsort(runs.tried[free].sum(axis=1), kind="stable")]
    known = dict(zip(map(tuple, runs.points.x[free].tolist()), free.tolist(), strict=True))
    rows = np.array([known.get(tuple(row), -1) for row in x.tolist()])
    new = Points.group(x[rows < 0], "chosen", start=len(runs))
    rows[rows < 0] = len(runs) + np.arange(len(new))
    tried = np.pad(runs.tried, ((0, len(new)), (0, 0)))
    tried[rows[:, None], list(levels)] = True
    values = np.where(tried, 0.0, np.nan)[:, :, None]
    return Runs(Points.join([runs.points, new]), values, tried)


def as_round(
    forecaster: Forecaster, decided: Decision, priors: Sequence[Prior | None] = ()
) -> Round:
    """The round that carries a decision out. It stops if the budget pays for none of its runs."""
    runs, goal, inputs = forecaster.runs, forecaster.goal, forecaster.inputs
    if decided.sizes is None:
        ended = stopped(runs, decided.stop or "budget", decided.reason)
        return replace(ended, forecast=decided.forecast, unconfirmed=decided.unconfirmed)
    points, wanted = next_runs(runs, decided.used, decided.sizes, goal, inputs, priors)
    if wanted.any():
        planned = _announced(points, wanted, decided.reason)
    elif len(inputs.following(runs.points, 1, goal.seed)):
        planned = stopped(runs, "budget", f"The budget is spent: {spent(runs, goal):.4g} in all.")
    else:
        planned = stopped(runs, "budget", inputs.used_up)
    return replace(planned, forecast=decided.forecast)


def with_chosen_points(forecaster: Forecaster, decided: Decision) -> Round:
    """The round of a decision, in which smooth terms get the points that integrate them best."""
    if decided.sizes is None or decided.drawn:
        return as_round(forecaster, decided)
    priors = smooth_priors(forecaster.runs, forecaster.fitted, decided.used, decided.sizes)
    return as_round(forecaster, decided, priors)


def at_points(
    forecaster: Forecaster, x: Floats, used: Sequence[int], terms: Integers, reason: str
) -> Round:
    """A round at new points of a target's own choice, which the caller keeps within the budget.

    Each is run at the `used` levels, from the first up to that of its entry in `terms`.
    """
    known = len(forecaster.runs)
    wanted = np.zeros((known + len(x), forecaster.goal.levels), dtype=bool)
    wanted[known:, list(used)] = np.arange(len(used)) <= terms[:, None]
    return _announced(Points.group(x, "chosen", start=known), wanted, reason)


def stopped(runs: Runs, stop: str, reason: str) -> Round:
    """A round that wants no run."""
    return Round(runs.points[:0], np.zeros_like(runs.tried), stop, None, reason)


def _announced(points: Points, wanted: Mask, reason: str) -> Round:
    counts = ", ".join(f"{n} at level {level}" for level, n in enumerate(wanted.sum(axis=0)) if n)
    return Round(points, wanted, None, None, f"{reason}. Runs: {counts}.")
