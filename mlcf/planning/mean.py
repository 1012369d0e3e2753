"""The target of the means: a few rounds, each of which spends where their error falls most."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlcf.core.constants import (
    DRAWN_TO_STOP,
    FEWEST_RUNS,
    ROUND_SHARES,
    SMOOTH_RESIDUAL,
    TRUSTED_POINTS,
)
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers
from mlcf.inference.design import runs_to_mend
from mlcf.planning.batch import with_chosen_points
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import Decision, Needs, Round
from mlcf.planning.sizes import Plan, rounded_up, whole_sizes
from mlcf.planning.stopping import at_tolerance, confirming_points
from mlcf.planning.target import Target, pilot_levels, pilot_needs

_LAST_BUDGET_ROUND = 4
# A rest of the budget below this share is not worth a round.
_NEGLIGIBLE_SHARE = 0.03
_MOST_BUDGET_ROUNDS = 7


_MOST_TOLERANCE_ROUNDS = 16
# The factor by which a round towards a tolerance may raise the cost: the more runs that the curves
# rest on, the further they are followed. It is less while the forecast says to give up.
_LEAST_GROWTH = 1.15
_GROWTH = 2, 40
_GROWTH_IF_DOUBTFUL = 3
# Without a budget, a tolerance is unreachable if it needs more runs at a level, or more seconds.
MOST_UNBUDGETED_RUNS = 1_000_000
MOST_UNBUDGETED_SECONDS = 30 * 86_400


class MeanTarget(Target):
    """The mean of every output, to the goal's tolerance or as well as its budget allows."""

    def pilot(self, forecaster: Forecaster, number: int) -> Round | None:
        if forecaster.goal.budget is None and not forecaster.goal.has_tolerance:
            raise InputError("A campaign needs a `budget`, a `tolerance` or both.")
        return super().pilot(forecaster, number)

    def step(self, forecaster: Forecaster, number: int) -> Round:
        decided = _mending(forecaster) or decide(forecaster, number)
        planned = with_chosen_points(forecaster, decided)
        # Whoever stops fits the runs anyway.
        if planned.stop and not forecaster.goal.has_tolerance:
            return planned
        fitted = forecaster.fitted
        return replace(planned, mean=fitted.result.mean, half_width=fitted.half_width)

    def needs(self, forecaster: Forecaster) -> Needs:
        """They are infinite where no number of runs would do."""
        tally, needed = forecaster.tally, np.zeros(forecaster.goal.levels)
        if not forecaster.measurable:
            levels = pilot_levels(tally, forecaster.costs, np.inf, FEWEST_RUNS)
            return pilot_needs(forecaster, levels)
        if (forecaster.curves.half_width <= forecaster.allowed).all():
            needed[list(forecaster.fitted.terms.used)] = confirming_points(forecaster)[1]
        elif (plan := forecaster.for_tolerance(forecaster.allowed)) is None:
            needed += np.inf
        else:
            missing = tally.nested(plan.path.used)[1]
            needed[list(plan.path.used)] = np.ceil(plan.sizes) - plan.path.have + missing
        return Needs(needed)


def decide(forecaster: Forecaster, number: int) -> Decision:
    """What to do after the pilot."""
    goal = forecaster.goal
    if goal.costs is None and not goal.has_tolerance:
        raise InputError(
            "A budget cannot be planned without `costs`. State the cost of each level."
        )
    return (towards_tolerance if goal.has_tolerance else towards_budget)(forecaster, number)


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
    if sizes.max() < TRUSTED_POINTS and number == 1:
        return now + (1 - now) / 4
    settled = forecaster.goal.levels == 1 or sizes.min() > 4 * TRUSTED_POINTS
    # A few more points may show the output to be smooth, in time to choose the last ones.
    settled &= (
        sizes[0] > 4 * TRUSTED_POINTS or (forecaster.fitted.unexplained[0] <= SMOOTH_RESIDUAL).all()
    )
    shares = ROUND_SHARES[:-1] if settled else ROUND_SHARES
    return next((share for share in shares if share > 1.4 * now), 1.0)


def grow(forecaster: Forecaster, plan: Plan, sizes: Integers, reason: str) -> Decision:
    """The decision to go to these sizes, or to stop if the campaign can hold no more."""
    caps = forecaster.caps(plan.path)
    sizes = np.minimum(sizes, np.maximum(caps, plan.path.have))
    if (sizes == plan.path.have).all() and sizes[-1] >= caps[-1]:
        reason = f"A level has {caps[-1]:,} runs, the most that a campaign holds."
        return Decision(reason, "unreachable" if forecaster.goal.has_tolerance else "budget")
    return Decision(reason, None, plan.path.used, sizes)


def nearly_spent(forecaster: Forecaster, number: int) -> bool:
    """Whether what is left of the budget is too little to be worth a round."""
    share = _NEGLIGIBLE_SHARE * (3 if number > _LAST_BUDGET_ROUND else number > 0)
    return (
        forecaster.left < forecaster.costs.min()
        or forecaster.spent > (1 - share) * forecaster.budget
    )


def budget_spent(forecaster: Forecaster) -> Decision:
    """The decision to stop for lack of budget."""
    return Decision(
        f"The budget is spent: {forecaster.spent:.4g} of {forecaster.budget:.4g}.", "budget"
    )


def towards_tolerance(forecaster: Forecaster, number: int) -> Decision:
    """Stop if the tolerance is met or out of reach, and else go towards its forecast cost."""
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
        growth = min(growth, _GROWTH_IF_DOUBTFUL) if np.isinf(forecaster.budget) else growth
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


def _mending(forecaster: Forecaster) -> Decision | None:
    """Drawn points for the terms of a user's own runs that lie on a grid or leave a gap."""
    if not np.isin(forecaster.runs.points.design, ("", "iid")).any():
        return None
    samples, used = forecaster.fitted.result.fit.samples, forecaster.fitted.terms.used
    more = [
        max(runs_to_mend(sample.x.shape[1]), len(sample) // 5) * sample.structured
        for sample in samples
    ]
    if not any(more):
        return None
    sizes = forecaster.tally.nested(used)[0] + np.maximum.accumulate(more[::-1])[::-1]
    return Decision("Drawing points where the runs have none", None, used, sizes, drawn=True)
