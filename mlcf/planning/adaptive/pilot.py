"""The adaptive planner's pilot: a few nested points at every level that the budget affords."""

from __future__ import annotations

import itertools

import numpy as np

from mlcf.core.runs import Floats, Integers
from mlcf.planning.forecast.nesting import Tally
from mlcf.planning.goal import Goal, fewest_runs

_BUDGET_SHARE = 0.1
_MOST_RUNS = 64
# Of a simulator's first runs, before their seconds are known.
_MOST_UNTIMED_RUNS = 16


def pilot_levels(tally: Tally, costs: Floats, left: float, fewest: int) -> tuple[int, ...]:
    """The finest level, and those coarser ones that have not always failed, cheapest first."""
    finest = len(costs) - 1
    lacking = [max(fewest - tally.successes(level), 0) for level in range(finest + 1)]
    # Coarser levels may turn out useless, so they get at most half of what the finest leaves.
    spare = max(left - lacking[finest] * costs[finest], 0) / 2
    levels = [finest]
    for level in np.argsort(costs[:finest], kind="stable").tolist():
        broken = tally.count @ tally.failed[:, level] > 1 and not tally.successes(level)
        if not broken and costs[level] < costs[finest] and lacking[level] * costs[level] <= spare:
            spare -= lacking[level] * costs[level]
            levels.append(level)
    return tuple(sorted(levels))


def pilot_is_done(tally: Tally, levels: tuple[int, ...], fewest: int) -> bool:
    """Whether every level has that many successful runs in common with some finer one."""
    together = {
        coarse
        for coarse, fine in itertools.combinations(levels, 2)
        if tally.successes(coarse, fine) >= fewest
    }
    return tally.successes(levels[-1]) >= fewest and together.issuperset(levels[:-1])


def pilot_sizes(goal: Goal, costs: Floats) -> Integers:
    """For levels with these `costs`."""
    fewest = fewest_runs(goal)
    most = _MOST_UNTIMED_RUNS if goal.costs is None else _MOST_RUNS
    sizes = np.full(len(costs), float(most))
    if goal.has_tolerance or goal.costs is None:
        sizes = np.minimum(sizes, fewest * np.sqrt(costs[-1] / costs))
    spare = np.inf
    if goal.budget is not None and goal.costs is not None:
        spare = _BUDGET_SHARE * goal.budget
        sizes = np.minimum(sizes, spare / (len(costs) * costs))
    sizes = np.maximum.accumulate(np.maximum(sizes, fewest).astype(np.int64)[::-1])[::-1]
    # The estimator fits a level's term only if the level has more runs than the next finer one.
    dearest = spare / 4
    for level in reversed(range(len(costs) - 1)):
        larger = sizes.copy()
        larger[: level + 1] = np.maximum(sizes[: level + 1], sizes[level + 1] + 2)
        extra = (larger - sizes) @ costs
        if costs[level] <= min(costs[level + 1] / 1.5, dearest) and extra <= spare:
            sizes, spare = larger, spare - extra
    return sizes
