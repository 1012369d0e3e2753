"""How far to go in the next round, and when to stop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mlcf.estimators.runs import Floats, Integers
from mlcf.planning.curves import TELLING
from mlcf.planning.goal import wanted_half_width
from mlcf.planning.outlook import Outlook
from mlcf.planning.sizes import Plan, whole_sizes

# The shares of a budget that have been spent when rounds end.
_SHARES = (0.06, 0.3, 0.6)
_LAST_BUDGET_ROUND = 4
# A rest of the budget below this share is not worth a round.
_NEGLIGIBLE_SHARE = 0.03
_MOST_BUDGET_ROUNDS = 7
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


@dataclass(frozen=True)
class Step:
    """Either the `sizes` to which the terms of the `used` levels grow, or why to `stop`."""

    reason: str
    stop: str | None = None
    used: tuple[int, ...] = ()
    sizes: Integers | None = None
    forecast: float | None = None


def next_step(outlook: Outlook, number: int) -> Step:
    if outlook.goal.has_tolerance:
        return _towards_tolerance(outlook, number)
    if number >= _MOST_BUDGET_ROUNDS or _nearly_spent(outlook, number):
        return _budget_spent(outlook)
    return _towards_budget(outlook, number)


def _towards_budget(outlook: Outlook, number: int) -> Step:
    """Part of the way, on the levels that are best for the whole budget."""
    scales = outlook.curves.spread
    plan = outlook.for_cost(outlook.left, scales)
    if plan is None:
        return _budget_spent(outlook)
    if number < _LAST_BUDGET_ROUND:
        further = _share(outlook, number) * outlook.budget - outlook.spent
        part = outlook.for_cost(further, scales, plan.path.used)
        if part and part.cost >= 2 * part.path.costs[0]:
            plan = part
    sizes = whole_sizes(plan, outlook.left)
    return _grow(outlook, plan, sizes, "Spending where the error falls most")


def _share(outlook: Outlook, number: int) -> float:
    """How much of the budget is spent when the next round ends."""
    now, sizes = outlook.spent / outlook.budget, outlook.fitted.sizes
    if sizes.max() < TELLING and number == 1:
        return now + (1 - now) / 4
    settled = outlook.goal.levels == 1 or sizes.min() > 4 * TELLING
    shares = _SHARES[:-1] if settled else _SHARES
    return next((share for share in shares if share > 1.4 * now), 1.0)


def _towards_tolerance(outlook: Outlook, number: int) -> Step:
    allowed = wanted_half_width(outlook.goal, outlook.fitted.result.mean)
    if (outlook.curves.half_width <= allowed).all():
        return _rare_events(outlook) or Step("The interval is within the tolerance.", "tolerance")
    plan = outlook.for_tolerance(allowed)
    forecast = np.inf if plan is None else outlook.spent + plan.cost
    if _nearly_spent(outlook, number) and forecast > outlook.budget:
        step = _budget_spent(outlook)
    elif number >= _MOST_TOLERANCE_ROUNDS or _out_of_reach(outlook, allowed):
        step = _unreachable(outlook, forecast)
    else:
        step = _narrowing(outlook, allowed, plan, forecast)
    return replace(step, forecast=forecast)


def _narrowing(outlook: Outlook, allowed: Floats, plan: Plan | None, forecast: float) -> Step:
    """All the way to the forecast, or as far as the curves can be trusted."""
    output = np.argmax(outlook.curves.half_width > allowed)
    widest = max(outlook.fitted.result.levels, key=lambda level: level.share[output])
    growth = np.clip(0.75 * np.sqrt(widest.n), *_GROWTH)
    if plan is None or (plan.sizes > _most_runs(outlook)[list(plan.path.used)]).any():
        growth = min(growth, _GROWTH_ON_HOPE) if np.isinf(outlook.budget) else growth
    total = np.clip(forecast, _LEAST_GROWTH * outlook.spent, growth * outlook.spent)
    if min(forecast, 1.5 * total) > outlook.budget:
        total = outlook.budget
    if plan is None or total != forecast or forecast > outlook.budget:
        plan = outlook.for_cost(total - outlook.spent, allowed) or plan
    if plan is None or plan.cost > outlook.left:
        return _budget_spent(outlook)
    sizes = np.ceil(plan.sizes - 1e-9).astype(np.int64)
    if plan.path.cost(sizes) > outlook.left:
        sizes = whole_sizes(plan, outlook.left)
    return _grow(outlook, plan, sizes, "Narrowing the interval")


def _grow(outlook: Outlook, plan: Plan, sizes: Integers, reason: str) -> Step:
    if (sizes == plan.path.have).all() and sizes.max() >= outlook.most:
        reason = f"A level has {outlook.most:,} runs, the most that a campaign holds."
        return Step(reason, "unreachable" if outlook.goal.has_tolerance else "budget")
    return Step(reason, None, plan.path.used, sizes)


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


def _nearly_spent(outlook: Outlook, number: int) -> bool:
    share = _NEGLIGIBLE_SHARE * (3 if number > _LAST_BUDGET_ROUND else number > 0)
    return outlook.left < outlook.costs.min() or outlook.spent > (1 - share) * outlook.budget


def _budget_spent(outlook: Outlook) -> Step:
    return Step(f"The budget is spent: {outlook.spent:.4g} of {outlook.budget:.4g}.", "budget")
