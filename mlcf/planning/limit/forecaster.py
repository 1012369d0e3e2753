"""The forecast of the sampling error of the exact model's mean, from the levels run so far."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Runs
from mlcf.estimators.limit.estimate import Limit
from mlcf.estimators.limit.ladder import ladder
from mlcf.estimators.limit.refinement import Scale
from mlcf.estimators.terms import estimate_runs
from mlcf.planning.forecast.fitted import Fitted
from mlcf.planning.forecast.forecaster import Forecaster
from mlcf.planning.forecast.learning_curves import Curves
from mlcf.planning.forecast.sizes import Path
from mlcf.planning.goal import Goal, fewest_runs

_LARGEST_WEIGHT = 1e12


class LadderForecaster(Forecaster):
    """Its terms are all the levels of the ladder. `goal` ends at the finest one that was run."""

    def __init__(
        self, runs: Runs, goal: Goal, inputs: Any, options: dict[str, Any], scales: Sequence[Scale]
    ) -> None:
        super().__init__(runs, goal, inputs, options)
        self.levels, self._scales = ladder(runs), scales

    def fit(self, runs: Runs) -> Fitted:
        return Fitted(*estimate_runs(runs, self._inputs, used=self.levels, **self._options))

    @cached_property
    def limit(self) -> Limit:
        return Limit.of(self.fitted.result, self.fitted.terms.used, self._scales)

    @cached_property
    def tolerance(self) -> Floats:
        """For sampling and discretisation together."""
        return self.allowed_for(self.limit.result)

    @cached_property
    def weights(self) -> Floats:
        """(terms, outputs) what each term adds to the squared sampling error of the exact model's
        mean, over what it adds to that of the finest level's."""
        shares = self.fitted.shares
        blame = np.array([it.blame if it else shares[:, 0] for it in self.limit.outputs]).T
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            more = blame * ((self.limit.sampling / self.fitted.half_width) ** 2 - 1) / shares
        return 1 + np.clip(np.nan_to_num(more), 0, _LARGEST_WEIGHT)

    @cached_property
    def decay(self) -> Floats:
        """(outputs,) the variance of the last term over that of the one before, at most 1."""
        last, before = (self.fitted.terms.levels[it].values / self.curves.spread for it in (-1, -2))
        last, before = last.var(axis=0), before.var(axis=0)
        return np.divide(last, before, out=np.ones_like(last), where=last < before).clip(1e-6)

    @cached_property
    def plain_path(self) -> Path:
        """With the learning curves of the finest level's mean."""
        used = self.fitted.terms.used
        (have, missing), costs = self.tally.nested(used), self.costs[list(used)]
        least = np.maximum(have, fewest_runs(self.goal))
        return Path(used, costs, have, least, float(missing @ costs), self.curves.of(used))

    def aimed(self, allowed: Floats, weights: Floats, reserve: float) -> Forecaster:
        """For the adaptive planner: to bring the sampling error, with these `weights`, within
        `allowed`, and leave `reserve` of the budget."""
        aimed, path = copy.copy(self), self.plain_path
        aimed.allowed, aimed.curves = allowed, _Weighted(self.curves, weights)
        aimed._paths = [replace(path, variance=path.variance * weights[:, None])]
        aimed.budget, aimed.left = self.budget - reserve, self.left - reserve
        return aimed


class _Weighted(Curves):
    def __init__(self, curves: Curves, weights: Floats) -> None:
        vars(self).update(vars(curves))
        self._factor = np.sqrt((self._fitted.shares * weights).sum(axis=0))

    @property
    def half_width(self) -> Floats:
        return np.maximum(super().half_width, self._factor * self._fitted.half_width)
