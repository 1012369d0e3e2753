"""How far to go in the next round towards a budget, and when it is spent."""

from __future__ import annotations

from mlcf.core.runs import Integers
from mlcf.planning.adaptive.choice import UNEXPLAINED
from mlcf.planning.forecast.forecaster import Forecaster
from mlcf.planning.forecast.learning_curves import TELLING
from mlcf.planning.forecast.sizes import Plan, whole_sizes
from mlcf.planning.protocol import Decision

# The shares of a budget that have been spent when rounds end.
_SHARES = (0.06, 0.3, 0.6)
_LAST_BUDGET_ROUND = 4
# A rest of the budget below this share is not worth a round.
_NEGLIGIBLE_SHARE = 0.03
_MOST_BUDGET_ROUNDS = 7


def towards_budget(forecaster: Forecaster, number: int) -> Decision:
    """Part of the way, on the levels that are best for the whole budget."""
    if number >= _MOST_BUDGET_ROUNDS or nearly_spent(forecaster, number):
        return budget_spent(forecaster)
    scales = forecaster.curves.spread
    plan = forecaster.for_cost(forecaster.left, scales)
    if plan is None:
        return budget_spent(forecaster)
    if number < _LAST_BUDGET_ROUND:
        further = _share(forecaster, number) * forecaster.budget - forecaster.spent
        part = forecaster.for_cost(further, scales, plan.path.used)
        part = part or forecaster.for_cost(further, scales)
        if part and part.cost >= 2 * part.path.costs[0]:
            plan = part
    sizes = whole_sizes(plan, forecaster.left)
    return grow(forecaster, plan, sizes, "Spending where the error falls most")


def _share(forecaster: Forecaster, number: int) -> float:
    """How much of the budget is spent when the next round ends."""
    now, sizes = forecaster.spent / forecaster.budget, forecaster.fitted.sizes
    if sizes.max() < TELLING and number == 1:
        return now + (1 - now) / 4
    settled = forecaster.goal.levels == 1 or sizes.min() > 4 * TELLING
    # A few more points may show the output to be smooth, in time to choose the last ones.
    settled &= sizes[0] > 4 * TELLING or (forecaster.fitted.unexplained[0] <= UNEXPLAINED).all()
    shares = _SHARES[:-1] if settled else _SHARES
    return next((share for share in shares if share > 1.4 * now), 1.0)


def grow(forecaster: Forecaster, plan: Plan, sizes: Integers, reason: str) -> Decision:
    if (sizes == plan.path.have).all() and sizes.max() >= forecaster.most:
        reason = f"A level has {forecaster.most:,} runs, the most that a campaign holds."
        return Decision(reason, "unreachable" if forecaster.goal.has_tolerance else "budget")
    return Decision(reason, None, plan.path.used, sizes)


def nearly_spent(forecaster: Forecaster, number: int) -> bool:
    share = _NEGLIGIBLE_SHARE * (3 if number > _LAST_BUDGET_ROUND else number > 0)
    return (
        forecaster.left < forecaster.costs.min()
        or forecaster.spent > (1 - share) * forecaster.budget
    )


def budget_spent(forecaster: Forecaster) -> Decision:
    return Decision(
        f"The budget is spent: {forecaster.spent:.4g} of {forecaster.budget:.4g}.", "budget"
    )
