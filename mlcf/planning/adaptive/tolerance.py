"""How far to go in the next round towards a tolerance, and when to give up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlcf.core.runs import Floats
from mlcf.planning.adaptive.budget import budget_spent, grow, nearly_spent
from mlcf.planning.forecast.forecaster import Forecaster
from mlcf.planning.forecast.sizes import Plan, rounded_up
from mlcf.planning.protocol import Decision
from mlcf.planning.stopping import DRAWN_TO_STOP, at_tolerance

_MOST_TOLERANCE_ROUNDS = 16
# The factor by which a round towards a tolerance may raise the cost: the more runs that the curves
# rest on, the further they are followed. It is less while the forecast says to give up.
_LEAST_GROWTH = 1.15
_GROWTH = 2, 40
_GROWTH_ON_HOPE = 3
# Without a budget, a tolerance is unreachable if it needs more runs at a level, or more seconds.
MOST_UNBUDGETED_RUNS = 1_000_000
MOST_UNBUDGETED_SECONDS = 30 * 86_400


def towards_tolerance(forecaster: Forecaster, number: int) -> Decision:
    if decided := at_tolerance(forecaster, number):
        return decided
    allowed = forecaster.allowed
    plan = forecaster.for_tolerance(allowed)
    forecast = np.inf if plan is None else forecaster.spent + plan.cost
    if nearly_spent(forecaster, number) and forecast > forecaster.budget:
        step = budget_spent(forecaster)
    elif number >= _MOST_TOLERANCE_ROUNDS or _out_of_reach(forecaster, allowed):
        step = _unreachable(forecaster, forecast)
    else:
        step = _narrowing(forecaster, allowed, plan, forecast)
    return replace(step, forecast=forecast)


def _narrowing(
    forecaster: Forecaster, allowed: Floats, plan: Plan | None, forecast: float
) -> Decision:
    """All the way to the forecast, or as far as the curves can be trusted."""
    widest = forecaster.fitted.widest_size[forecaster.curves.half_width > allowed].min()
    growth = np.clip(0.75 * np.sqrt(widest), *_GROWTH)
    if plan is None or (plan.sizes > _most_runs(forecaster)[list(plan.path.used)]).any():
        growth = min(growth, _GROWTH_ON_HOPE) if np.isinf(forecaster.budget) else growth
    total = np.clip(forecast, _LEAST_GROWTH * forecaster.spent, growth * forecaster.spent)
    if min(forecast, 1.5 * total) > forecaster.budget:
        total = forecaster.budget
    if plan is None or total != forecast or forecast > forecaster.budget:
        plan = forecaster.for_cost(total - forecaster.spent, allowed) or plan
    if plan is None or plan.cost > forecaster.left:
        return budget_spent(forecaster)
    sizes = rounded_up(plan, forecaster.left)
    if forecaster.goal.confirm:
        # These points are due before the end in any case, and making them now saves rounds.
        due = np.append(max(sizes[0], DRAWN_TO_STOP), sizes[1:])
        sizes = due if plan.path.cost(due) <= forecaster.left / 2 else sizes
    return grow(forecaster, plan, sizes, "Narrowing the interval")


def _out_of_reach(forecaster: Forecaster, allowed: Floats) -> bool:
    """A stated budget is spent in any case, and brings the interval as near as it can."""
    if np.isfinite(forecaster.budget):
        return False
    curves = forecaster.curves
    # An output that is always 0 has met even a relative tolerance.
    return bool(
        (np.minimum(curves.at_best(_most_runs(forecaster)), curves.half_width) > allowed).any()
    )


def _most_runs(forecaster: Forecaster) -> Floats:
    """At each level, for a tolerance without a budget."""
    seconds = (
        MOST_UNBUDGETED_SECONDS if forecaster.goal.measured and forecaster.goal.costs else np.inf
    )
    return np.clip(seconds / forecaster.costs, 1, min(forecaster.most, MOST_UNBUDGETED_RUNS))


def _unreachable(forecaster: Forecaster, forecast: float) -> Decision:
    price = f"The tolerance would cost about {forecast:.2g} in all."
    if np.isinf(forecast):
        price = "No number of runs is expected to meet the tolerance."
    budget = ", or state a `budget` to go as far as that allows" * bool(np.isinf(forecaster.budget))
    return Decision(f"{price} Loosen it{budget}.", "unreachable")
