"""What the runs so far promise: the cheapest way on, towards a budget or a tolerance."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.core.constants import AIM, EVEN_SHARE
from mlcf.core.runs import Floats, Integers, Mask, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inference.estimate import Means
from mlcf.inputs.model import InputModel
from mlcf.planning.goal import (
    LEAST_RUNS,
    ROUNDING,
    Goal,
    fewest_runs,
    no_runs,
    spent,
    wanted_half_width,
)
from mlcf.planning.learning_curves import SIZES, Curves, Fitted
from mlcf.planning.nesting import Tally
from mlcf.planning.sizes import Path, Plan, paths, within_budget, within_variance
from mlcf.surrogates.fit import LARGEST_FIT

# The cost of a level over that of the one below, where none is given.
ASSUMED_COST_RATIO = 4.0
# What a campaign may hold in memory: runs at one level, and numbers of all its points.
MOST_RUNS = 4_000_000
MOST_NUMBERS = 50_000_000
# A model is all but free if this many runs cost under 1% of the budget. It gets no more.
MOST_FREE_RUNS = 100_000
_PLANNED_OUTPUTS = 256
# The points that a lucky fit needs, and the most of a budget that the finest level spends on them.
_SAFE_RUNS, _SAFE_SHARE = 12, 0.3
_NEGLIGIBLE, _MOST_UNEXPLAINED = 0.005, 0.5


def is_free(costs: Floats, budget: float) -> Mask:
    """Which models cost so little, beside a budget, that their runs are capped."""
    return (100 * MOST_FREE_RUNS * costs < budget) & np.isfinite(budget)


class Forecaster:
    """The runs so far, their fit, and what more runs would bring. Every target plans from one.

    Nothing is fitted until it is asked for. `options` are the estimator's.
    """

    def __init__(self, runs: Runs, goal: Goal, inputs: InputModel, options: dict[str, Any]) -> None:
        runs = runs if len(runs) else no_runs(inputs.no_points(), goal.levels)
        self.runs, self.goal, self.inputs, self.options = runs, goal, inputs, options
        self.tally = Tally.of(runs)
        self.costs = np.asarray(goal.costs or ASSUMED_COST_RATIO ** np.arange(goal.levels), float)
        # A point that is run on one model is run on every cheaper one in use.
        self.order = [*np.argsort(self.costs[:-1], kind="stable").tolist(), goal.levels - 1]
        self.spent = spent(runs, replace(goal, costs=tuple(self.costs)))
        self.budget = np.inf if goal.budget is None or goal.costs is None else goal.budget
        self.left = self.budget * (1 + ROUNDING / 2) - self.spent
        width = runs.points.x.shape[1] + goal.levels * runs.values.shape[2]
        self.most = min(MOST_RUNS, max(MOST_NUMBERS // width, LARGEST_FIT))

    @property
    def measurable(self) -> bool:
        return self.tally.successes(self.goal.levels - 1) >= LEAST_RUNS

    @cached_property
    def fitted(self) -> Fitted:
        return self.fit(self.runs)

    @cached_property
    def curves(self) -> Curves:
        return Curves(self.runs, self.fitted, self.fit, self.order, self.planned)

    @cached_property
    def planned(self) -> Integers | slice:
        """The outputs that plans are made for: all, or of very many, those furthest from their
        tolerance and others evenly spaced."""
        if (count := self.runs.values.shape[2]) <= 2 * _PLANNED_OUTPUTS:
            return slice(None)
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(self.fitted.half_width / self.allowed, posinf=0)
        furthest = np.argsort(-excess)[: _PLANNED_OUTPUTS * self.goal.has_tolerance]
        return np.union1d(furthest, np.linspace(0, count - 1, _PLANNED_OUTPUTS).astype(int))

    @cached_property
    def allowed(self) -> Floats:
        """The widest half-width of each output that meets the goal. Every planner aims at it."""
        return self.allowed_for(self.fitted.result)

    def allowed_for(self, result: Means) -> Floats:
        each = wanted_half_width(self.goal, result.mean)
        return self.goal.curves.allowed(result, each) if self.goal.curves else each

    def emphasis(self, scales: Floats) -> Floats:
        """The weight of each output's forecast variance, for errors in units of `scales`."""
        scales = self.goal.curves.alike(scales) if self.goal.curves else scales
        relative = np.divide(scales, self.curves.spread)
        wanted = relative > 0
        weights = np.zeros(len(scales))
        weights[wanted] = (relative[wanted].min(initial=1) / relative[wanted]) ** 2
        return weights

    def for_cost(
        self, further: float, scales: Floats, used: tuple[int, ...] | None = None
    ) -> Plan | None:
        """The plan with the least squared error in units of `scales`, if that cost buys any.

        `used` fixes its levels.
        """
        weights, further = self.emphasis(scales)[self.planned], min(further, self.left)
        plans = []
        for path in (path for path in self._paths if used in (None, path.used)):
            least = self._prudent(path, self.spent + further)
            plan = within_budget(replace(path, least=least), weights, further, self.caps(path))
            if plan := plan or within_budget(path, weights, further, self.caps(path)):
                plans.append(plan)
        return min(plans, key=lambda plan: plan.variance @ weights, default=None)

    def caps(self, path: Path) -> Integers:
        """The most runs that each of the path's models may get."""
        free = is_free(path.costs, self.budget)
        return np.minimum.accumulate(
            np.minimum(np.where(free, MOST_FREE_RUNS, MOST_RUNS), self.most)
        )

    def for_tolerance(self, allowed: Floats) -> Plan | None:
        """The cheapest plan that is expected to give these half-widths, if any is."""
        target = AIM * np.minimum(allowed / self.curves.spread, 1e100)[self.planned] ** 2
        plan = min((within_variance(path, target) for path in self._paths), key=lambda p: p.cost)
        return plan if plan.sizes.max() < SIZES[-1] else None

    def _prudent(self, path: Path, total: float) -> Integers:
        """Sizes to give the terms whatever their curves say, within this total cost."""
        sizes = EVEN_SHARE * total / (len(path.used) * path.costs)
        if self._may_be_lucky:
            sizes = np.maximum(sizes, min(_SAFE_RUNS, _SAFE_SHARE * total / path.costs[-1]))
        return np.maximum(
            path.least, np.minimum(sizes, min(self.most, LARGEST_FIT // 4)).astype(np.int64)
        )

    @cached_property
    def _may_be_lucky(self) -> bool:
        """A fit of a few finest runs can look finished, and then get none to show otherwise.

        That is harmless if nothing is gained by fitting, or if the term is far too small to matter
        and has no flat stretch to hide behind. A tolerance has its own checks.
        """
        values = np.sort(self.fitted.terms.levels[-1].values, axis=0)
        matters = (self.fitted.shares[-1] > _NEGLIGIBLE) | (np.diff(values, axis=0) == 0).any(
            axis=0
        )
        gains = self.fitted.unexplained[0] < _MOST_UNEXPLAINED
        return not self.goal.has_tolerance and bool((matters & gains).any())

    @cached_property
    def _paths(self) -> list[Path]:
        return list(paths(self.tally, self.curves, self.order, self.costs, fewest_runs(self.goal)))

    def fit(self, runs: Runs) -> Fitted:
        return Fitted(*estimate_runs(runs, self.inputs, **self.options))
