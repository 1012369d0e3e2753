"""How far to go in the next round, towards a budget or a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.estimators.runs import Floats, Integers, Runs
from mlcf.planning.curves import SIZES, Curves
from mlcf.planning.goal import FEWEST_RUNS, MOST_RUNS, ROUNDING, Goal, spent, wanted_half_width
from mlcf.planning.nesting import Tally
from mlcf.planning.sizes import Path, Plan, paths, whole_sizes, within_budget, within_variance

# The cost of a level over that of the one below, where none is given.
ASSUMED_COST_RATIO = 4.0
# The shares of a budget that have been spent when rounds end.
SHARES = (0.04, 0.25, 0.55, 1.0)
# A rest of the budget below this share is not worth a round.
NEGLIGIBLE_SHARE = 0.03
MOST_BUDGET_ROUNDS = 7
MOST_TOLERANCE_ROUNDS = 14
# What a campaign may hold in memory.
MOST_COORDINATES = 50_000_000
# A term's curve is not known well enough to give up on a tolerance until it has this many points.
POINTS_TO_GIVE_UP = 256


@dataclass(frozen=True)
class Step:
    """Either the `sizes` to which the terms of `path` grow, or why to `stop`."""

    reason: str
    stop: str | None = None
    path: Path | None = None
    sizes: Integers | None = None
    forecast: float | None = None


class Outlook:
    """What the runs so far promise."""

    def __init__(
        self, runs: Runs, goal: Goal, inputs: Sequence[Any] | None, options: dict[str, Any]
    ) -> None:
        self.runs, self.goal, self.inputs, self.options = runs, goal, inputs, options
        self.tally = Tally.of(runs)
        self.costs = np.asarray(goal.costs or ASSUMED_COST_RATIO ** np.arange(goal.levels), float)
        self.spent = spent(runs, replace(goal, costs=tuple(self.costs)))
        self.budget = np.inf if goal.budget is None or goal.costs is None else goal.budget
        self.left = self.budget * (1 + ROUNDING / 2) - self.spent
        self.most = min(MOST_RUNS, MOST_COORDINATES // max(runs.points.x.shape[1], 1))

    @cached_property
    def curves(self) -> Curves:
        return Curves(self.runs, self.inputs, self.options.get("method", "auto"))

    @cached_property
    def paths(self) -> list[Path]:
        if self.tally.successes(self.goal.levels - 1) < 2:
            return []
        return list(paths(self.tally, self.curves, self.costs))

    def step(self, number: int, mean: Floats | None, half_width: Floats | None) -> Step:
        if self.goal.has_tolerance and mean is not None and half_width is not None:
            return self._tolerance_step(number, wanted_half_width(self.goal, mean), half_width)
        return self._budget_step(number, self.curves.spread)

    def for_tolerance(self, allowed: Floats, half_width: Floats) -> tuple[Plan, bool]:
        """The cheapest plan that is expected to meet the tolerance, and whether there is one."""
        now = np.min([path.predicted(path.have) for path in self.paths], axis=0)
        known = np.isfinite(half_width) & (half_width > 0)
        per_width = np.divide(now, half_width**2, out=np.full(len(now), 0.25), where=known)
        target = 0.8 * allowed**2 * per_width
        plan = min((within_variance(path, target) for path in self.paths), key=lambda p: p.cost)
        return plan, bool(plan.sizes.max() < SIZES[-1])

    def _budget_step(self, number: int, scales: Floats) -> Step:
        done = Step(f"The budget is spent: {self.spent:.4g} of {self.budget:.4g}.", "budget")
        if number >= MOST_BUDGET_ROUNDS or (number and self.left < NEGLIGIBLE_SHARE * self.budget):
            return done
        weights = np.divide(1, scales**2, out=np.zeros(len(scales)), where=scales > 0)
        found = (within_budget(path, weights, self.left, self.most) for path in self.paths)
        plans = [plan for plan in found if plan is not None]
        if not plans:
            return done
        plan = min(plans, key=lambda plan: plan.variance @ weights)
        share = next((s for s in SHARES if s * self.budget > 1.4 * self.spent), 1.0)
        partial = Plan(
            plan.path, np.maximum(share * plan.sizes, np.maximum(plan.path.have, FEWEST_RUNS))
        )
        sizes = whole_sizes(partial, self.left)
        if (sizes == plan.path.have).all():
            sizes = whole_sizes(plan, self.left)
        return Step("Spending where the error falls most", None, plan.path, sizes)

    def _tolerance_step(self, number: int, allowed: Floats, half_width: Floats) -> Step:
        if (half_width <= allowed).all():
            return Step("The interval is within the tolerance.", "tolerance")
        plan, reached = self.for_tolerance(allowed, half_width)
        forecast = self.spent + plan.cost if reached else np.inf
        if plan.cost > self.left:
            return replace(self._budget_step(number, allowed), forecast=forecast)
        large = plan.sizes.max() > self.most and plan.path.have.max() >= POINTS_TO_GIVE_UP
        if large or number >= MOST_TOLERANCE_ROUNDS:
            reason = f"The tolerance would cost about {forecast:.3g} in all."
            return Step(reason, "unreachable", forecast=forecast)
        extra = np.clip(plan.cost, 0.2 * self.spent, 7 * self.spent)
        weights = np.divide(1, allowed**2, out=np.ones(len(allowed)), where=allowed > 0)
        limited = within_budget(plan.path, weights, min(extra, self.left), self.most) or plan
        sizes = np.ceil(limited.sizes).astype(np.int64)
        return Step("Narrowing the interval", None, plan.path, sizes, forecast)
