"""Runs that discrete inputs need, and that draws would bring late or never.

Where the possible points are few, to run the rest of them gives a term's exact mean. And no fit
can guess what a word does that no run has had.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlcf.core.runs import ANY_TERM, Floats, Integers, Mask, Points, Runs
from mlcf.inputs.model import InputModel
from mlcf.planning.adaptive.batch import next_batch
from mlcf.planning.adaptive.choice import Prior
from mlcf.planning.forecast.nesting import Tally
from mlcf.planning.goal import ROUNDING, Goal, spent


def next_runs(
    runs: Runs,
    used: Sequence[int],
    sizes: Integers,
    goal: Goal,
    source: InputModel,
    priors: Sequence[Prior | None] = (),
) -> tuple[Points, Mask]:
    """As `next_batch`, with those runs first. A pilot, and a campaign with failures, get none."""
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
            more = _with(ahead, source.with_new_words(x, goal.seed)[: (room + 1) // 2], used[:1])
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
