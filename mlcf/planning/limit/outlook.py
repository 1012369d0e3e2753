"""What each further level would bring and cost, and so which level should be the finest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlcf.core.errors import pointer
from mlcf.core.runs import Floats
from mlcf.estimators.limit.refinement import Refinement
from mlcf.planning.forecast.forecaster import AIM
from mlcf.planning.forecast.learning_curves import SIZES
from mlcf.planning.forecast.sizes import Path, Plan, within_budget, within_variance
from mlcf.planning.goal import fewest_runs
from mlcf.planning.limit.forecaster import LadderForecaster

# How far beyond the listed levels to look for one that would do.
_MOST_UNLISTED = 12
# What an extrapolation leaves falls faster than the bias does, by about this much in its order.
_FURTHER_ORDER = 0.5
# The most of a tolerance that may go to the discretisation: as measured, and as only forecast.
_MOST_MEASURED, _MOST_FORECAST = 0.95, 0.7
# A sampling error of this share of the discretisation error is not worth cutting.
_NOT_WORTH = 0.3
# A level must promise to cut the cost by this factor, as its forecast is a guess.
_RELUCTANCE = 1.2
_CONFIRMING_LEVELS = 4
_IGNORED_SHARE = 1e-6


@dataclass(frozen=True)
class Option:
    """To end `further` levels beyond the finest so far. Arrays have an entry for each output.

    discretisation  what would be left of that error.
    room            the sampling error to aim at.
    weights         (terms so far, outputs) as in `LadderForecaster.weights`.
    reaches         whether the tolerance has room for the discretisation error.
    """

    further: int
    discretisation: Floats
    room: Floats
    weights: Floats
    path: Path
    reaches: bool


class Outlook:
    """`costs` are those of all the listed levels. With `usable`, only so many may be run."""

    def __init__(
        self, forecaster: LadderForecaster, refinement: Refinement, costs: Floats, usable: int = 0
    ) -> None:
        self._forecaster, self._top = forecaster, forecaster.goal.levels - 1
        self._listed = len(costs) - 1 - self._top
        self._usable = (usable or len(costs)) - 1 - self._top
        self._refinement = refinement.extended(_MOST_UNLISTED)
        self._costs = self._refinement.costs(np.append(costs, [np.nan] * _MOST_UNLISTED))
        self._scales = self._refinement.scales

    @cached_property
    def best(self) -> tuple[Option, Plan | None]:
        """The cheapest way to the tolerance, or else the least error that the budget buys."""
        forecaster = self._forecaster
        options = [self._option(further) for further in range(self._usable + 1)]
        options = [it for it in options if it.further == 0 or self._within_budget(it)]
        options = options[1:] if len(options) > 1 and self.unconfirmed else options
        if forecaster.goal.has_tolerance:
            reaching = [it for it in options if it.reaches] or options[-1:]
            option, plan = min(
                map(self._priced, reaching),
                key=lambda it: (forecaster.spent + _cost(it[1])) * _RELUCTANCE ** it[0].further,
            )
            if _cost(plan) <= forecaster.left:
                return option, plan
        plans = [(it, self._within_budget(it)) for it in options]
        return min(plans, key=lambda it: self._error(*it))

    @cached_property
    def unconfirmed(self) -> bool:
        """Three levels fit any order, so a fourth must test them, unless they all but agree."""
        limit, tolerance = self._forecaster.limit, self._forecaster.tolerance
        few = len(limit.levels) < _CONFIRMING_LEVELS
        moved = False
        for found, allowed in zip(limit.outputs, tolerance, strict=True):
            if found is None:
                return True
            sizes = np.abs(found.differences.values) * found.differences.unit
            moved |= bool(sizes.any())
            if found.fault == "stalled" and sizes[-1] > _IGNORED_SHARE * allowed > 0:
                return True
            if few and sizes.max() > allowed > 0:
                return True
        # Levels that agree exactly may all be too coarse to see something.
        return few and not moved

    @cached_property
    def beyond(self) -> tuple[list[int], float] | None:
        """If no listed level is fine enough: the levels to add, and the total cost with them."""
        if not self._forecaster.goal.has_tolerance:
            return None
        for further in range(self._listed + _MOST_UNLISTED + 1):
            if (option := self._option(further)).reaches:
                levels = list(range(self._top + self._listed + 1, self._top + further + 1))
                return (levels, self._total(option)) if levels else None
        return [], np.inf

    @property
    def cheapest(self) -> float:
        """The total cost of meeting the tolerance with the listed levels, whatever the budget."""
        options = map(self._option, range(self._listed + 1))
        return min((self._total(it) for it in options if it.reaches), default=np.inf)

    def _total(self, option: Option) -> float:
        return self._forecaster.spent + _cost(self._priced(option)[1])

    def advice(self, priced: bool) -> str | None:
        if self.beyond is None:
            return None
        levels, cost = self.beyond
        left = self._option(self._listed).discretisation
        worst = np.argmax(left / np.maximum(self._forecaster.tolerance, np.finfo(float).tiny))
        start = (
            "The listed levels cannot reach the tolerance: the discretisation error that is left"
            f" after extrapolating them is about ±{left[worst]:.2g}."
        )
        if not levels:
            return (
                f"{start} Far finer levels would not do either, so loosen the tolerance."
                + pointer("finer-levels")
            )
        price = f", at a cost of about {cost:.2g} in all" if priced and cost < np.inf else ""
        added = ", ".join(f"{{{self._refinement.text(level, ': ')}}}" for level in levels)
        finest = self._refinement.text(levels[-1])
        return (
            f"{start} Refining to {finest} should reach it{price}. Add {added} to `levels`."
            + pointer("finer-levels")
        )

    def _option(self, further: int) -> Option:
        forecaster, top = self._forecaster, self._top
        limit, tolerance = forecaster.limit, forecaster.tolerance
        orders = np.array([it.step_order if it else 1.0 for it in limit.outputs])
        logs = np.array([self._scales[it.scale if it else 0].logs for it in limit.outputs])
        refined = logs[:, top + further] - logs[:, top]
        left = limit.discretisation * np.exp((orders + _FURTHER_ORDER) * refined)
        weights = 1 + (forecaster.weights - 1) * np.exp(2 * orders * refined)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(left > 0, left / tolerance, 0)
        room = np.maximum(tolerance * np.sqrt(1 - np.minimum(share, 1) ** 2), _NOT_WORTH * left)
        reaches = bool((share <= (_MOST_FORECAST if further else _MOST_MEASURED)).all())

        path, new = forecaster.plain_path, list(range(top + 1, top + further + 1))
        before = path.used[-2]
        spans = (logs[:, new] - logs[:, [top]]) / (logs[:, [top]] - logs[:, [before]])
        finer = path.variance[-1] * (forecaster.decay[:, None] ** spans).T[:, None]
        goal = replace(forecaster.goal, costs=tuple(self._costs[: top + further + 1]))
        least = np.append(path.least, np.full(further, fewest_runs(goal)))
        path = Path(
            (*path.used, *new),
            np.append(path.costs, self._costs[new]),
            np.append(path.have, np.zeros(further, dtype=np.int64)),
            least,
            path.entry,
            np.concatenate([path.variance * weights[:, None], finer]),
        )
        return Option(further, left, room, weights, path, reaches)

    def _priced(self, option: Option) -> tuple[Option, Plan | None]:
        spread = self._forecaster.curves.spread
        plan = within_variance(option.path, AIM * np.minimum(option.room / spread, 1e100) ** 2)
        return option, plan if plan.sizes.max() < SIZES[-1] else None

    def _within_budget(self, option: Option) -> Plan | None:
        forecaster = self._forecaster
        return within_budget(option.path, self._emphasis, forecaster.left, forecaster.most)

    @cached_property
    def _emphasis(self) -> Floats:
        forecaster = self._forecaster
        aimed = forecaster.goal.has_tolerance
        return forecaster.emphasis(forecaster.tolerance if aimed else forecaster.curves.spread)

    def _error(self, option: Option, plan: Plan | None) -> float:
        variance = plan.variance if plan else option.path.predicted(option.path.have)
        left = np.minimum(option.discretisation / self._forecaster.curves.spread, 1e100)
        return float((variance + left**2) @ self._emphasis)


def _cost(plan: Plan | None) -> float:
    return np.inf if plan is None else plan.cost
