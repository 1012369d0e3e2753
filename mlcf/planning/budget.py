"""How far to go in the next round towards a budget, and when it is spent."""

from __future__ import annotations

from dataclasses import dataclass

from mlcf.core.runs import Integers
from mlcf.planning.forecast import Outlook
from mlcf.planning.learning_curves import TELLING
from mlcf.planning.sizes import Plan, whole_sizes

# The shares of a budget that have been spent when rounds end.
_SHARES = (0.06, 0.3, 0.6)
_LAST_BUDGET_ROUND = 4
# A rest of the budget below this share is not worth a round.
_NEGLIGIBLE_SHARE = 0.03
_MOST_BUDGET_ROUNDS = 7


@dataclass(frozen=True)
class Step:
    """Either the `sizes` to which the terms of the `used` levels grow, or why to `stop`."""

    reason: str
    stop: str | None = None
    used: tuple[int, ...] = ()
    sizes: Integers | None = None
    forecast: float | None = None


def towards_budget(outlook: Outlook, number: int) -> Step:
    """Part of the way, on the levels that are best for the whole budget."""
    if number >= _MOST_BUDGET_ROUNDS or nearly_spent(outlook, number):
        return budget_spent(outlook)
    scales = outlook.curves.spread
    plan = outlook.for_cost(outlook.left, scales)
    if plan is None:
        return budget_spent(outlook)
    if number < _LAST_BUDGET_ROUND:
        further = _share(outlook, number) * outlook.budget - outlook.spent
        part = outlook.for_cost(further, scales, plan.path.used)
        part = part or outlook.for_cost(further, scales)
        if part and part.cost >= 2 * part.path.costs[0]:
            plan = part
    sizes = whole_sizes(plan, outlook.left)
    return grow(outlook, plan, sizes, "Spending where the error falls most")


def _share(outlook: Outlook, number: int) -> float:
    """How much of the budget is spent when the next round ends."""
    now, sizes = outlook.spent / outlook.budget, outlook.fitted.sizes
    if sizes.max() < TELLING and number == 1:
        return now + (1 - now) / 4
    settled = outlook.goal.levels == 1 or sizes.min() > 4 * TELLING
    shares = _SHARES[:-1] if settled else _SHARES
    return next((share for share in shares if share > 1.4 * now), 1.0)


def grow(outlook: Outlook, plan: Plan, sizes: Integers, reason: str) -> Step:
    if (sizes == plan.path.have).all() and sizes.max() >= outlook.most:
        reason = f"A level has {outlook.most:,} runs, the most that a campaign holds."
        return Step(reason, "unreachable" if outlook.goal.has_tolerance else "budget")
    return Step(reason, None, plan.path.used, sizes)


def nearly_spent(outlook: Outlook, number: int) -> bool:
    share = _NEGLIGIBLE_SHARE * (3 if number > _LAST_BUDGET_ROUND else number > 0)
    return outlook.left < outlook.costs.min() or outlook.spent > (1 - share) * outlook.budget


def budget_spent(outlook: Outlook) -> Step:
    return Step(f"The budget is spent: {outlook.spent:.4g} of {outlook.budget:.4g}.", "budget")
