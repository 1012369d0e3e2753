"""The default planner: a pilot, then a few rounds that each spend where the error falls most."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Runs
from mlcf.inputs.model import InputModel
from mlcf.planning.adaptive.budget import towards_budget
from mlcf.planning.adaptive.choice import Prior, smooth_priors
from mlcf.planning.adaptive.discrete import next_runs
from mlcf.planning.adaptive.pilot import pilot_is_done, pilot_levels, pilot_sizes
from mlcf.planning.adaptive.tolerance import towards_tolerance
from mlcf.planning.forecast.forecaster import Forecaster
from mlcf.planning.goal import (
    FEWEST_RUNS,
    LEAST_RUNS,
    ROUNDING,
    Goal,
    fewest_runs,
    least_cost,
    spent,
)
from mlcf.planning.protocol import Decision, Round, Simulate, no_runs, run_rounds
from mlcf.planning.stopping import confirming_points

_PILOT_ATTEMPTS = 3


@dataclass(frozen=True)
class AdaptivePlanner:
    """`options` are the estimator's."""

    source: InputModel
    options: dict[str, Any] = field(default_factory=dict)

    def step(self, runs: Runs, goal: Goal, number: int) -> Round:
        check_goal(runs, goal)
        source = self.source
        runs = runs if len(runs) else no_runs(source.no_points(), goal.levels)
        forecaster = Forecaster(runs, goal, source, self.options)
        fewest = fewest_runs(goal)
        levels = pilot_levels(forecaster.tally, forecaster.costs, forecaster.left, fewest)
        enough = fewest if number == 0 else LEAST_RUNS
        if number < _PILOT_ATTEMPTS and not pilot_is_done(forecaster.tally, levels, enough):
            sizes = pilot_sizes(goal, forecaster.costs[list(levels)])
            pilot = as_round(
                runs, goal, source, Decision("A pilot measures the levels", None, levels, sizes)
            )
            if not pilot.stop:
                return pilot
        if not forecaster.measurable:
            stop = "budget" if forecaster.left < forecaster.costs[-1] else "unreachable"
            decided = Decision(
                "Too few runs of the finest level succeeded to plan any further.", stop
            )
            return as_round(runs, goal, source, decided)
        planned = with_chosen_points(forecaster, source, decide(forecaster, number))
        # Whoever stops fits the runs anyway.
        if planned.stop and not goal.has_tolerance:
            return planned
        return replace(
            planned, mean=forecaster.fitted.result.mean, half_width=forecaster.fitted.half_width
        )


def adapt(
    simulate: Simulate, goal: Goal, source: InputModel, **estimator_options: Any
) -> tuple[Runs, list[Round]]:
    """A whole adaptive campaign in memory; see `run_rounds`."""
    planner = AdaptivePlanner(source, estimator_options)
    return run_rounds(planner, no_runs(source.no_points(), goal.levels), goal, simulate)


def runs_needed(runs: Runs, goal: Goal, source: InputModel, **estimator_options: Any) -> Floats:
    """The further runs at each level that are expected to reach the tolerance, whatever the budget.

    Infinite where no number would. Without costs, each level is taken to cost 4 times the last.
    """
    forecaster = Forecaster(runs, goal, source, estimator_options)
    needed = np.zeros(goal.levels)
    if not forecaster.measurable:
        levels = pilot_levels(forecaster.tally, forecaster.costs, np.inf, FEWEST_RUNS)
        have, missing = forecaster.tally.nested(levels)
        needed[list(levels)] = missing + np.maximum(FEWEST_RUNS - have, 0)
        return needed
    allowed = forecaster.allowed
    if (forecaster.curves.half_width <= allowed).all():
        needed[list(forecaster.fitted.terms.used)] = confirming_points(forecaster)[1]
        return needed
    if (plan := forecaster.for_tolerance(allowed)) is None:
        return needed + np.inf
    missing = forecaster.tally.nested(plan.path.used)[1]
    needed[list(plan.path.used)] = np.ceil(plan.sizes) - plan.path.have + missing
    return needed


def decide(forecaster: Forecaster, number: int) -> Decision:
    """What to do after the pilot."""
    goal = forecaster.goal
    if goal.costs is None and not goal.has_tolerance:
        raise InputError(
            "A budget cannot be planned without `costs`. State the cost of each level."
        )
    return (towards_tolerance if goal.has_tolerance else towards_budget)(forecaster, number)


def with_chosen_points(forecaster: Forecaster, source: InputModel, decided: Decision) -> Round:
    """The round of a decision, in which smooth terms get chosen points."""
    runs, priors = forecaster.runs, list[Prior | None]()
    if decided.sizes is not None and not decided.drawn:
        priors = smooth_priors(runs, forecaster.fitted, decided.used, decided.sizes)
    return as_round(runs, forecaster.goal, source, decided, priors)


def check_goal(runs: Runs, goal: Goal) -> None:
    if goal.budget is None and not goal.has_tolerance:
        raise InputError("A campaign needs a `budget`, a `tolerance` or both.")
    least = least_cost(goal)
    if goal.budget is not None and not len(runs) and goal.budget * (1 + ROUNDING) < least:
        raise InputError(
            f"budget: {goal.budget:g} is below {least:g}, the cost of {LEAST_RUNS} runs at the "
            "finest level. Raise the budget, or drop that level."
        )


def as_round(
    runs: Runs,
    goal: Goal,
    source: InputModel,
    decided: Decision,
    priors: Sequence[Prior | None] = (),
) -> Round:
    points, wanted = runs.points[:0], np.zeros_like(runs.tried)
    if decided.sizes is None:
        return Round(points, wanted, decided.stop, decided.forecast, decided.reason)
    points, wanted = next_runs(runs, decided.used, decided.sizes, goal, source, priors)
    if not wanted.any():
        reason = f"The budget is spent: {spent(runs, goal):.4g} in all."
        if not len(source.following(runs.points, 1, goal.seed)):
            reason = source.used_up
        return Round(points, wanted, "budget", decided.forecast, reason)
    counts = ", ".join(f"{n} at level {level}" for level, n in enumerate(wanted.sum(axis=0)) if n)
    return Round(points, wanted, None, decided.forecast, f"{decided.reason}. Runs: {counts}.")
