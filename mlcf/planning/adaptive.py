"""The default planner: a pilot, then a few rounds that each spend where the error falls most."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlcf.errors import InputError
from mlcf.estimators.runs import Floats, Integers, Mask, Points, Runs
from mlcf.estimators.terms import estimate_runs
from mlcf.planning.batch import next_batch
from mlcf.planning.goal import FEWEST_RUNS, ROUNDING, Goal, least_cost, spent, wanted_half_width
from mlcf.planning.opening import pilot_is_done, pilot_levels, pilot_sizes
from mlcf.planning.outlook import Outlook
from mlcf.planning.source import Source

__all__ = ["Round", "Source", "adapt", "plan_round", "runs_needed"]

Simulate = Callable[[Points, Mask], Floats]

_PILOT_ATTEMPTS = 3


@dataclass(frozen=True)
class Round:
    """points      to append to the runs; a posterior's may include draws that are never run.
    wanted      (old and new points, levels) the runs to make now; none iff `stop` is set.
    stop        None, or why the campaign ends: "budget", "tolerance" or "unreachable".
    forecast    the total cost at which the tolerance is expected to be met.
    reason      the decision, in words.
    mean        (outputs,) of the runs so far, as is the 95% interval's `half_width`.
    """

    points: Points
    wanted: Mask
    stop: str | None
    forecast: float | None
    reason: str
    mean: Floats | None = None
    half_width: Floats | None = None


def plan_round(
    runs: Runs, goal: Goal, source: Source, number: int, **estimator_options: Any
) -> Round:
    """The next runs to make. `number` counts the rounds already made for this goal."""
    return _plan(runs, goal, source, number, estimator_options, summarise=True)


def adapt(
    simulate: Simulate, goal: Goal, source: Source, **estimator_options: Any
) -> tuple[Runs, list[Round]]:
    """Plan and run rounds until one stops. Rounds have a mean only if there is a tolerance.

    `simulate(points, wanted)` gives (points, levels, outputs), NaN where a run failed.
    """
    runs = Runs(source.no_points(), np.empty((0, goal.levels, 1)), np.empty((0, goal.levels), bool))
    rounds: list[Round] = []
    while True:
        rounds.append(_plan(runs, goal, source, len(rounds), estimator_options, summarise=False))
        if rounds[-1].stop:
            return runs, rounds
        runs = carry_out(rounds[-1], runs, simulate)


def carry_out(planned: Round, runs: Runs, simulate: Simulate) -> Runs:
    """`runs` with the round's points and runs added."""
    points, wanted = Points.join([runs.points, planned.points]), planned.wanted
    rows = np.flatnonzero(wanted.any(axis=1))
    made = simulate(points[rows], wanted[rows])
    values = np.full((*wanted.shape, made.shape[2]), np.nan)
    values[: len(runs)] = runs.values
    values[wanted] = made[wanted[rows]]
    return Runs(points, values, wanted | np.pad(runs.tried, ((0, len(planned.points)), (0, 0))))


def runs_needed(runs: Runs, goal: Goal, source: Source, **estimator_options: Any) -> Floats:
    """The further runs at each level that are expected to reach the tolerance, whatever the budget.

    Infinite where no number would. Without costs, each level is taken to cost 4 times the last.
    """
    outlook = Outlook(runs, goal, source.inputs, estimator_options)
    needed = np.zeros(goal.levels)
    if not outlook.paths:
        levels = pilot_levels(outlook.tally, outlook.costs, np.inf)
        have, missing = outlook.tally.nested(levels)
        needed[list(levels)] = missing + np.maximum(FEWEST_RUNS - have, 0)
        return needed
    mean, half_width = _summary(runs, source, estimator_options)
    if (half_width <= wanted_half_width(goal, mean)).all():
        return needed
    plan, reached = outlook.for_tolerance(wanted_half_width(goal, mean), half_width)
    missing = outlook.tally.nested(plan.path.used)[1]
    further = np.ceil(plan.sizes) - plan.path.have + missing
    needed[list(plan.path.used)] = further if reached else np.inf
    return needed


def _plan(
    runs: Runs, goal: Goal, source: Source, number: int, options: dict[str, Any], summarise: bool
) -> Round:
    _check(runs, goal)
    outlook = Outlook(runs, goal, source.inputs, options)
    levels = pilot_levels(outlook.tally, outlook.costs, outlook.left)
    fewest = FEWEST_RUNS if number == 0 else 2
    if number < _PILOT_ATTEMPTS and not pilot_is_done(outlook.tally, levels, fewest):
        sizes = pilot_sizes(goal, outlook.costs[list(levels)])
        pilot = _round(runs, goal, source, levels, sizes, "A pilot measures the levels")
        if not pilot.stop:
            return pilot
    if not outlook.paths:
        reason = "Too few runs of the finest level succeeded to plan any further."
        return _stop(runs, "budget" if outlook.left < outlook.costs[-1] else "unreachable", reason)
    if goal.costs is None and not goal.has_tolerance:
        raise InputError(
            "A budget cannot be planned without `costs`. State the cost of each level."
        )

    mean = half_width = None
    if summarise or goal.has_tolerance:
        mean, half_width = _summary(runs, source, options)
    step = outlook.step(number, mean, half_width)
    if step.stop or step.path is None or step.sizes is None:
        planned = _stop(runs, step.stop or "budget", step.reason)
    else:
        planned = _round(runs, goal, source, step.path.used, step.sizes, step.reason)
    return replace(planned, forecast=step.forecast, mean=mean, half_width=half_width)


def _check(runs: Runs, goal: Goal) -> None:
    if goal.budget is None and not goal.has_tolerance:
        raise InputError("A campaign needs a `budget`, a `tolerance` or both.")
    least = least_cost(goal)
    if goal.budget is not None and not len(runs) and goal.budget * (1 + ROUNDING) < least:
        raise InputError(
            f"budget: {goal.budget:g} is below {least:g}, the cost of {FEWEST_RUNS} runs at the "
            "finest level. Raise the budget, or drop that level."
        )


def _summary(runs: Runs, source: Source, options: dict[str, Any]) -> tuple[Floats, Floats]:
    result, _ = estimate_runs(runs, source.inputs, **options)
    lower, upper = result.interval()
    return np.atleast_1d(result.mean), np.atleast_1d(upper - lower) / 2


def _round(
    runs: Runs, goal: Goal, source: Source, used: tuple[int, ...], sizes: Integers, reason: str
) -> Round:
    points, wanted = next_batch(runs, used, sizes, goal, source)
    if not wanted.any():
        return _stop(runs, "budget", f"The budget is spent: {spent(runs, goal):.4g} in all.")
    counts = ", ".join(f"{n} at level {level}" for level, n in enumerate(wanted.sum(axis=0)) if n)
    return Round(points, wanted, None, None, f"{reason}. Runs: {counts}.")


def _stop(runs: Runs, stop: str, reason: str) -> Round:
    return Round(runs.points[:0], np.zeros_like(runs.tried), stop, None, reason)
