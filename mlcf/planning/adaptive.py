"""The default planner: a pilot, then a few rounds that each spend where the error falls most."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Mask, Points, Runs
from mlcf.planning.adaptive_pilot import pilot_is_done, pilot_levels, pilot_sizes
from mlcf.planning.batch import next_batch
from mlcf.planning.budget import Step, towards_budget
from mlcf.planning.choice import Prior, smooth_priors
from mlcf.planning.forecast import Outlook
from mlcf.planning.goal import (
    FEWEST_RUNS,
    LEAST_RUNS,
    ROUNDING,
    Goal,
    fewest_runs,
    least_cost,
    spent,
    wanted_half_width,
)
from mlcf.planning.source import Source
from mlcf.planning.tolerance import towards_tolerance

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
    if not outlook.measurable:
        levels = pilot_levels(outlook.tally, outlook.costs, np.inf, FEWEST_RUNS)
        have, missing = outlook.tally.nested(levels)
        needed[list(levels)] = missing + np.maximum(FEWEST_RUNS - have, 0)
        return needed
    allowed = wanted_half_width(goal, outlook.fitted.result.mean)
    if (outlook.curves.half_width <= allowed).all():
        return needed
    if (plan := outlook.for_tolerance(allowed)) is None:
        return needed + np.inf
    missing = outlook.tally.nested(plan.path.used)[1]
    needed[list(plan.path.used)] = np.ceil(plan.sizes) - plan.path.have + missing
    return needed


def _plan(
    runs: Runs, goal: Goal, source: Source, number: int, options: dict[str, Any], summarise: bool
) -> Round:
    _check(runs, goal)
    outlook = Outlook(runs, goal, source.inputs, options)
    fewest = fewest_runs(goal)
    levels = pilot_levels(outlook.tally, outlook.costs, outlook.left, fewest)
    enough = fewest if number == 0 else LEAST_RUNS
    if number < _PILOT_ATTEMPTS and not pilot_is_done(outlook.tally, levels, enough):
        sizes = pilot_sizes(goal, outlook.costs[list(levels)])
        pilot = _round(runs, goal, source, Step("A pilot measures the levels", None, levels, sizes))
        if not pilot.stop:
            return pilot
    if not outlook.measurable:
        stop = "budget" if outlook.left < outlook.costs[-1] else "unreachable"
        step = Step("Too few runs of the finest level succeeded to plan any further.", stop)
        return _round(runs, goal, source, step)
    if goal.costs is None and not goal.has_tolerance:
        raise InputError(
            "A budget cannot be planned without `costs`. State the cost of each level."
        )

    step = (towards_tolerance if goal.has_tolerance else towards_budget)(outlook, number)
    priors = (
        [] if step.sizes is None else smooth_priors(runs, outlook.fitted, step.used, step.sizes)
    )
    planned = _round(runs, goal, source, step, priors)
    # Whoever stops fits the runs anyway.
    if not (goal.has_tolerance or (summarise and not planned.stop)):
        return planned
    return replace(planned, mean=outlook.fitted.result.mean, half_width=outlook.fitted.half_width)


def _check(runs: Runs, goal: Goal) -> None:
    if goal.budget is None and not goal.has_tolerance:
        raise InputError("A campaign needs a `budget`, a `tolerance` or both.")
    least = least_cost(goal)
    if goal.budget is not None and not len(runs) and goal.budget * (1 + ROUNDING) < least:
        raise InputError(
            f"budget: {goal.budget:g} is below {least:g}, the cost of {LEAST_RUNS} runs at the "
            "finest level. Raise the budget, or drop that level."
        )


def _round(
    runs: Runs, goal: Goal, source: Source, step: Step, priors: Sequence[Prior | None] = ()
) -> Round:
    points, wanted = runs.points[:0], np.zeros_like(runs.tried)
    if step.sizes is None:
        return Round(points, wanted, step.stop, step.forecast, step.reason)
    points, wanted = next_batch(runs, step.used, step.sizes, goal, source, priors)
    if not wanted.any():
        reason = f"The budget is spent: {spent(runs, goal):.4g} in all."
        if not len(source.following(runs.points, 1, goal.seed)):
            reason = "The posterior's draws are used up."
        return Round(points, wanted, "budget", step.forecast, reason)
    counts = ", ".join(f"{n} at level {level}" for level, n in enumerate(wanted.sum(axis=0)) if n)
    return Round(points, wanted, None, step.forecast, f"{step.reason}. Runs: {counts}.")
