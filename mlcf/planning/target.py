"""What every target of a campaign does, and the pilot that they share."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Runs
from mlcf.planning.batch import as_round, stopped
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import (
    FEWEST_RUNS,
    LEAST_RUNS,
    ROUNDING,
    Decision,
    Goal,
    Needs,
    Round,
    fewest_runs,
    least_cost,
)
from mlcf.planning.nesting import Tally

_BUDGET_SHARE = 0.1
_MOST_RUNS = 64
# Of a simulator's first runs, before their seconds are known.
_MOST_UNTIMED_RUNS = 16
# Runs that fail are replaced, in this many rounds in all.
PILOT_ATTEMPTS = 3


class Target(ABC):
    """Something that a campaign wants to know, and the runs that would tell it.

    A target keeps no state. `number` counts the rounds that were made for the present goal.
    """

    def scope(self, forecaster: Forecaster) -> Forecaster:
        """The levels and the fit that the campaign plans with, if this target is its first."""
        return forecaster

    def pilot(self, forecaster: Forecaster, number: int) -> Round | None:
        """A few nested points at every level that the budget affords; None once they are made."""
        check_budget(forecaster.runs, forecaster.goal)
        tally, costs, fewest = forecaster.tally, forecaster.costs, fewest_runs(forecaster.goal)
        levels = pilot_levels(tally, costs, forecaster.left, fewest)
        enough = fewest if number == 0 else LEAST_RUNS
        if number < PILOT_ATTEMPTS and not pilot_is_done(tally, levels, enough):
            sizes = self.pilot_sizes(forecaster.goal, costs[list(levels)])
            decided = Decision("A pilot measures the levels", None, levels, sizes)
            if not (planned := as_round(forecaster, decided)).stop:
                return planned
        if forecaster.measurable:
            return None
        stop = "budget" if forecaster.left < costs[-1] else "unreachable"
        reason = "Too few runs of the finest level succeeded to plan any further."
        return stopped(forecaster.runs, stop, reason)

    def pilot_sizes(self, goal: Goal, costs: Floats) -> Integers:
        """The pilot's runs at levels with these `costs`."""
        return pilot_sizes(goal, costs)

    @abstractmethod
    def step(self, forecaster: Forecaster, number: int) -> Round:
        """After the pilot: the next runs, or why this target wants no more."""

    def needs(self, forecaster: Forecaster) -> Needs | None:
        """The further runs that should meet this target, whatever the budget, if it can tell."""
        return None


def pilot_needs(forecaster: Forecaster, levels: tuple[int, ...]) -> Needs:
    """The runs that these levels lack before anything can be forecast."""
    needed = np.zeros(forecaster.goal.levels)
    have, missing = forecaster.tally.nested(levels)
    needed[list(levels)] = missing + np.maximum(FEWEST_RUNS - have, 0)
    return Needs(needed)


def pilot_levels(tally: Tally, costs: Floats, left: float, fewest: int) -> tuple[int, ...]:
    """The cheaper models that have not always failed, cheapest first, and then the finest level."""
    finest = len(costs) - 1
    lacking = [max(fewest - tally.successes(level), 0) for level in range(finest + 1)]
    # Coarser levels may turn out useless, so they get at most half of what the finest leaves.
    spare = max(left - lacking[finest] * costs[finest], 0) / 2
    levels = []
    for level in np.argsort(costs[:finest], kind="stable").tolist():
        broken = tally.count @ tally.failed[:, level] > 1 and not tally.successes(level)
        if not broken and costs[level] < costs[finest] and lacking[level] * costs[level] <= spare:
            spare -= lacking[level] * costs[level]
            levels.append(level)
    return (*levels, finest)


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


def check_budget(runs: Runs, goal: Goal) -> None:
    """Refuse a budget that cannot pay for an interval."""
    least = least_cost(goal)
    if goal.budget is not None and not len(runs) and goal.budget * (1 + ROUNDING) < least:
        raise InputError(
            f"budget: {goal.budget:g} is below {least:g}, the cost of {LEAST_RUNS} runs at the "
            "finest level. Raise the budget, or drop that level."
        )
