"""The planner for the exact model's mean.

It starts with the three coarsest levels. Each round then splits the tolerance, or the budget,
between sampling and discretisation: it adds the next level, or leaves the adaptive planner to cut
the sampling error at the levels so far.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Runs
from mlcf.estimators.limit.ladder import first_levels
from mlcf.estimators.limit.refinement import FEWEST_LEVELS, Refinement
from mlcf.inputs.model import InputModel
from mlcf.planning.adaptive import as_round, check_goal, decide, with_chosen_points
from mlcf.planning.adaptive.pilot import pilot_sizes
from mlcf.planning.forecast.forecaster import ASSUMED_COST_RATIO
from mlcf.planning.forecast.sizes import Plan
from mlcf.planning.goal import FEWEST_RUNS, LEAST_RUNS, Goal
from mlcf.planning.limit.forecaster import LadderForecaster
from mlcf.planning.limit.outlook import Option, Outlook
from mlcf.planning.protocol import Decision, Planner, Round, no_runs
from mlcf.planning.stopping import confirming_points

_PILOT_ATTEMPTS = 3
# While sampling errors blur the differences, a level is added only after this share of the cost.
_SPENT_BEFORE_ADDING = 0.1
# And only once they are within this many tolerances.
_NEAR = 3
_FIRST_SHARE = 0.3


@dataclass(frozen=True)
class Needs:
    """Further `runs`; or, if no listed level is fine enough, `advice` and the cost in all."""

    runs: Floats
    advice: str | None = None
    forecast: float | None = None


@dataclass(frozen=True)
class LimitPlanner:
    """`options` are the estimator's. `then` plans for other statistics, once the mean is done."""

    source: InputModel
    refinement: Refinement
    options: dict[str, Any] = field(default_factory=dict)
    then: Planner | None = None

    def step(self, runs: Runs, goal: Goal, number: int) -> Round:
        runs = runs if len(runs) else no_runs(self.source.no_points(), goal.levels)
        forecaster = self._forecaster(runs, goal)
        check_goal(runs, forecaster.goal)
        planned = self._pilot(forecaster, number) or self._later(forecaster, runs, goal, number)
        if self.then and planned.stop in ("tolerance", "unreachable") and planned.mean is not None:
            others = replace(forecaster.goal, tolerance=None, relative_tolerance=None)
            own = self.then.step(forecaster.runs, others, self._rounds(forecaster, number))
            if own.stop != "tolerance":
                planned = replace(own, mean=planned.mean, half_width=planned.half_width)
        unrun = goal.levels - planned.wanted.shape[1]
        return replace(planned, wanted=np.pad(planned.wanted, ((0, 0), (0, unrun))))

    def needs(self, runs: Runs, goal: Goal) -> Needs:
        """The further runs at each level that should reach the tolerance, whatever the budget."""
        goal = replace(goal, budget=None)
        forecaster, needed = self._forecaster(runs, goal), np.zeros(goal.levels)
        if not _has_ladder(forecaster):
            levels = _pilot_levels(forecaster)
            have, missing = forecaster.tally.nested(levels)
            needed[list(levels)] = missing + np.maximum(FEWEST_RUNS - have, 0)
            return Needs(needed)
        outlook = Outlook(forecaster, self.refinement, _costs(goal))
        if outlook.beyond is not None:
            priced = goal.costs is not None
            return Needs(needed, outlook.advice(priced), outlook.beyond[1] if priced else None)
        option, plan = outlook.best
        aimed = forecaster.aimed(option.room, option.weights, 0)
        if not option.further and (aimed.curves.half_width <= aimed.allowed).all():
            needed[list(option.path.used)] = confirming_points(aimed)[1]
        elif plan is None:
            needed += np.inf
        else:
            missing = forecaster.tally.nested(forecaster.levels)[1]
            needed[list(option.path.used)] = np.ceil(plan.sizes) - option.path.have
            needed[list(forecaster.levels)] += missing
        return Needs(needed)

    def _forecaster(self, runs: Runs, goal: Goal) -> LadderForecaster:
        ran = np.flatnonzero(runs.succeeded.sum(axis=0) >= LEAST_RUNS)
        count = max(int(ran.max(initial=0)) + 1, FEWEST_LEVELS)
        # Single and failed runs at finer levels were paid for too.
        lost = float(runs.tried[:, count:].sum(axis=0) @ _costs(goal)[count:])
        own = replace(_up_to(goal, count), budget=goal.budget and goal.budget - lost)
        runs = first_levels(runs, count)
        return LadderForecaster(runs, own, self.source, self.options, self.refinement.scales)

    def _pilot(self, forecaster: LadderForecaster, number: int) -> Round | None:
        if _has_ladder(forecaster):
            return None
        runs, goal, levels = forecaster.runs, forecaster.goal, _pilot_levels(forecaster)
        costs = forecaster.costs[list(levels)]
        sizes = pilot_sizes(goal, costs)
        if sizes @ costs > forecaster.budget / 2:
            sizes[:] = np.clip(forecaster.budget / 2 / costs.sum(), LEAST_RUNS, FEWEST_RUNS)
        decided = Decision("A pilot measures the levels", None, levels, sizes)
        if self._rounds(forecaster, number) >= _PILOT_ATTEMPTS:
            reason = f"Too few runs succeeded at {FEWEST_LEVELS} levels to extrapolate."
            decided = Decision(reason, "unreachable")
        return as_round(runs, goal, self.source, decided)

    def _later(self, forecaster: LadderForecaster, runs: Runs, goal: Goal, number: int) -> Round:
        count, costs = forecaster.goal.levels, _costs(goal)
        # A level at which every run has failed is not tried again, nor is any beyond it.
        broken = count + np.flatnonzero(runs.tried[:, count:].sum(axis=0) >= LEAST_RUNS)
        outlook = Outlook(forecaster, self.refinement, costs, broken.min(initial=goal.levels))
        (option, plan), limit = outlook.best, forecaster.limit
        planned = None
        if not (option.further and _is_time_to_add(forecaster, outlook)):
            aimed = forecaster.aimed(option.room, option.weights, _reserve(option, plan))
            decided = decide(aimed, self._rounds(forecaster, number))
            missed = not option.further and (limit.half_width > forecaster.tolerance).any()
            if decided.stop == "tolerance" and missed:
                decided = Decision("Further runs at these levels would not help.", "unreachable")
            planned = with_chosen_points(aimed, self.source, decided)
        if planned is None or (planned.stop in ("tolerance", "budget") and option.further):
            planned = self._next_level(runs, goal, option, plan)
        if goal.has_tolerance and planned.stop != "tolerance":
            forecast = outlook.beyond[1] if outlook.beyond else outlook.cheapest
            advice = outlook.advice(goal.costs is not None) if planned.stop else None
            planned = replace(planned, forecast=forecast, advice=advice)
        return replace(planned, mean=limit.mean, half_width=limit.half_width)

    def _next_level(self, runs: Runs, goal: Goal, option: Option, plan: Plan | None) -> Round:
        """With part of its planned size, as its variance is only a guess."""
        path = option.path
        terms = len(path.used) - option.further + 1
        planned = 0 if plan is None else int(_FIRST_SHARE * plan.sizes[terms - 1])
        size = max(path.least[terms - 1], min(planned, path.have[terms - 2]))
        level = path.used[terms - 1]
        reason = f"Adding level {level} ({self.refinement.text(level)}) to cut the discretisation"
        sizes = np.maximum(path.have[:terms], size)
        decided = Decision(f"{reason} error", None, path.used[:terms], sizes)
        return as_round(runs, goal, self.source, decided)

    def _rounds(self, forecaster: LadderForecaster, number: int) -> int:
        """Those that only added a level do not count towards the adaptive planner's limits."""
        return max(number - (forecaster.goal.levels - FEWEST_LEVELS), min(number, 1))


def _has_ladder(forecaster: LadderForecaster) -> bool:
    levels = forecaster.levels
    return len(levels) >= FEWEST_LEVELS and levels[-1] == forecaster.goal.levels - 1


def _pilot_levels(forecaster: LadderForecaster) -> tuple[int, ...]:
    """The finest three so far, and any coarser ones that have runs."""
    count = forecaster.goal.levels
    return tuple(sorted({*forecaster.levels, *range(count - FEWEST_LEVELS, count)}))


def _is_time_to_add(forecaster: LadderForecaster, outlook: Outlook) -> bool:
    """A level that is added stays, so noisy differences get more runs before they decide that."""
    limit, plan = forecaster.limit, outlook.best[1]
    if outlook.unconfirmed or (limit.discretisation > limit.sampling).any() or plan is None:
        return True
    if forecaster.goal.has_tolerance and (limit.sampling > _NEAR * forecaster.tolerance).any():
        return False
    return forecaster.spent >= _SPENT_BEFORE_ADDING * (forecaster.spent + plan.cost)


def _reserve(option: Option, plan: Plan | None) -> float:
    """The cost of the levels that are still to be added."""
    if plan is None or not option.further:
        return 0.0
    return float(plan.sizes[-option.further :] @ option.path.costs[-option.further :])


def _up_to(goal: Goal, count: int) -> Goal:
    return replace(goal, levels=count, costs=goal.costs and goal.costs[:count])


def _costs(goal: Goal) -> Floats:
    return np.asarray(goal.costs or ASSUMED_COST_RATIO ** np.arange(goal.levels), dtype=float)
