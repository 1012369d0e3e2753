"""How far to go in the next round towards a tolerance, and when to stop or give up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlcf.core.runs import Floats, Integers
from mlcf.planning.budget import Step, budget_spent, grow, nearly_spent
from mlcf.planning.forecast import Outlook
from mlcf.planning.goal import wanted_half_width
from mlcf.planning.sizes import Plan, whole_sizes

_MOST_TOLERANCE_ROUNDS = 16
# The factor by which a round towards a tolerance may raise the cost: the more runs that the curves
# rest on, the further they are followed. It is less while the forecast says to give up.
_LEAST_GROWTH = 1.15
_GROWTH = 2, 40
_GROWTH_ON_HOPE = 3
# Without a budget, a tolerance is unreachable if it needs more runs at a level, or more seconds.
MOST_UNBUDGETED_RUNS = 1_000_000
MOST_UNBUDGETED_SECONDS = 30 * 86_400
# An output that has not varied in this many runs does so less than once in a hundred.
_RUNS_TO_CALL_CONSTANT = 300
# The spread of fewer values than this is often far too small, if they have a heavy tail.
_RUNS_TO_TRUST = 50


def towards_tolerance(outlook: Outlook, number: int) -> Step:
    allowed = wanted_half_width(outlook.goal, outlook.fitted.result.mean)
    if (outlook.curves.half_width <= allowed).all():
        check = _rare_events(outlook) or (number > 0 and _confirming(outlook, allowed))
        return check or Step("The interval is within the tolerance.", "tolerance")
    plan = outlook.for_tolerance(allowed)
    forecast = np.inf if plan is None else outlook.spent + plan.cost
    if nearly_spent(outlook, number) and forecast > outlook.budget:
        step = budget_spent(outlook)
    elif number >= _MOST_TOLERANCE_ROUNDS or _out_of_reach(outlook, allowed):
        step = _unreachable(outlook, forecast)
    else:
        step = _narrowing(outlook, allowed, plan, forecast)
    return replace(step, forecast=forecast)


def _narrowing(outlook: Outlook, allowed: Floats, plan: Plan | None, forecast: float) -> Step:
    """All the way to the forecast, or as far as the curves can be trusted."""
    widest = _widest_size(outlook)[outlook.curves.half_width > allowed].min()
    growth = np.clip(0.75 * np.sqrt(widest), *_GROWTH)
    if plan is None or (plan.sizes > _most_runs(outlook)[list(plan.path.used)]).any():
        growth = min(growth, _GROWTH_ON_HOPE) if np.isinf(outlook.budget) else growth
    total = np.clip(forecast, _LEAST_GROWTH * outlook.spent, growth * outlook.spent)
    if min(forecast, 1.5 * total) > outlook.budget:
        total = outlook.budget
    if plan is None or total != forecast or forecast > outlook.budget:
        plan = outlook.for_cost(total - outlook.spent, allowed) or plan
    if plan is None or plan.cost > outlook.left:
        return budget_spent(outlook)
    return grow(outlook, plan, _rounded_up(plan, outlook.left), "Narrowing the interval")


def _rounded_up(plan: Plan, left: float) -> Integers:
    sizes = np.ceil(plan.sizes - 1e-9).astype(np.int64)
    return sizes if plan.path.cost(sizes) <= left else whole_sizes(plan, left)


def _widest_size(outlook: Outlook) -> Floats:
    """For each output, the size of the term that adds most to its interval."""
    return outlook.fitted.sizes[outlook.fitted.shares.argmax(axis=0)]


def _out_of_reach(outlook: Outlook, allowed: Floats) -> bool:
    """A stated budget is spent in any case, and brings the interval as near as it can."""
    if np.isfinite(outlook.budget):
        return False
    return bool((outlook.curves.at_best(_most_runs(outlook)) > allowed).any())


def _most_runs(outlook: Outlook) -> Floats:
    """At each level, for a tolerance without a budget."""
    seconds = MOST_UNBUDGETED_SECONDS if outlook.goal.measured and outlook.goal.costs else np.inf
    return np.clip(seconds / outlook.costs, 1, min(outlook.most, MOST_UNBUDGETED_RUNS))


def _unreachable(outlook: Outlook, forecast: float) -> Step:
    price = f"The tolerance would cost about {forecast:.2g} in all."
    if np.isinf(forecast):
        price = "No number of runs is expected to meet the tolerance."
    budget = ", or state a `budget` to go as far as that allows" * bool(np.isinf(outlook.budget))
    return Step(f"{price} Loosen it{budget}.", "unreachable")


def _confirming(outlook: Outlook, allowed: Floats) -> Step | None:
    """More runs, if a rough output's interval is only just narrow enough and rests on a few."""
    margin = np.maximum(_RUNS_TO_TRUST / _widest_size(outlook), 1) ** (1 / 3)
    if not (outlook.curves.rough & (margin * outlook.curves.half_width > allowed)).any():
        return None
    plan = outlook.for_cost(outlook.spent / 2, allowed)
    if plan is None or plan.cost < outlook.spent / 4:
        return None
    sizes = _rounded_up(plan, outlook.left)
    return Step("Confirming the interval, as it rests on few runs", None, plan.path.used, sizes)


def _rare_events(outlook: Outlook) -> Step | None:
    """More runs, if the interval may be narrow only because nothing has happened yet."""
    fitted = outlook.fitted
    first = fitted.terms.levels[0].values
    constant = np.ptp(first, axis=0) == 0
    if not (constant.all() or (constant & (first[0] == 0)).any()):
        return None
    sizes = outlook.tally.nested(fitted.terms.used)[0]
    affordable = np.floor(outlook.left / outlook.costs[fitted.terms.used[0]])
    further = int(min(_RUNS_TO_CALL_CONSTANT - outlook.runs.tried.sum(axis=0).max(), affordable))
    if further <= 0:
        return None
    sizes[0] += further
    return Step(
        "Looking for rare events, as an output has not varied", None, fitted.terms.used, sizes
    )
