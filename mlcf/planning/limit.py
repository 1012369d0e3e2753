"""The target of the exact model's mean."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlcf.core.constants import AIM, FEWEST_RUNS
from mlcf.core.errors import Diagnostic
from mlcf.core.runs import TINY, Floats, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inference.limit import Limit, first_levels, ladder
from mlcf.inference.refinement import FEWEST_LEVELS, Refinement
from mlcf.planning.batch import as_round, with_chosen_points
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import LEAST_RUNS, Decision, Needs, Round, fewest_runs
from mlcf.planning.learning_curves import SIZES, Curves, Fitted
from mlcf.planning.mean import decide
from mlcf.planning.sizes import Path, Plan, within_budget, within_variance
from mlcf.planning.stopping import confirming_points
from mlcf.planning.target import PILOT_ATTEMPTS, Target, check_budget, pilot_needs, pilot_sizes

_LARGEST_WEIGHT = 1e12


class LadderForecaster(Forecaster):
    """A forecaster whose terms are all the levels of the ladder.

    It has the first levels of the `whole`, up to the first end that takes in all that were run.
    """

    def __init__(self, whole: Forecaster, refinement: Refinement) -> None:
        runs, goal, self.ends = whole.runs, whole.goal, refinement.ends
        ran = np.flatnonzero(runs.succeeded.sum(axis=0) >= LEAST_RUNS)
        count = next(end for end in self.ends if end > ran.max(initial=0))
        # Single and failed runs at finer levels were paid for too.
        lost = float(runs.tried[:, count:].sum(axis=0) @ whole.costs[count:])
        costs, budget = goal.costs and goal.costs[:count], goal.budget and goal.budget - lost
        goal = replace(goal, levels=count, costs=costs, budget=budget)
        super().__init__(first_levels(runs, count), goal, whole.inputs, whole.options)
        self.whole, self.scales = whole, refinement.scales
        self.planned = slice(None)
        self.order = self.scales[0].coarsest_first(range(count))
        self.levels = ladder(self.runs, self.scales[0])

    def fit(self, runs: Runs) -> Fitted:
        return Fitted(*estimate_runs(runs, self.inputs, used=self.levels, **self.options))

    @cached_property
    def limit(self) -> Limit:
        return Limit.of(self.fitted.result, self.fitted.terms.used, self.scales)

    @cached_property
    def tolerance(self) -> Floats:
        """The half-width that is allowed for sampling and discretisation together."""
        return self.allowed_for(self.limit.result)

    @cached_property
    def weights(self) -> Floats:
        """(terms, outputs) what each term adds to the squared sampling error of the exact model's
        mean, over what it adds to that of the finest level's."""
        shares = self.fitted.shares
        blame = np.array([one.blame if one else shares[:, 0] for one in self.limit.outputs]).T
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            more = blame * ((self.limit.sampling / self.fitted.half_width) ** 2 - 1) / shares
        return 1 + np.clip(np.nan_to_num(more), 0, _LARGEST_WEIGHT)

    @cached_property
    def decay(self) -> Floats:
        """(outputs,) the variance of the last term over that of the one before, at most 1."""
        last, before = (self.fitted.terms.levels[j].values / self.curves.spread for j in (-1, -2))
        last, before = last.var(axis=0), before.var(axis=0)
        return np.divide(last, before, out=np.ones_like(last), where=last < before).clip(1e-6)

    @cached_property
    def plain_path(self) -> Path:
        """The ladder's path, with the learning curves of the finest level's mean."""
        used = self.fitted.terms.used
        (have, missing), costs = self.tally.nested(used), self.costs[list(used)]
        least = np.maximum(have, fewest_runs(self.goal))
        return Path(used, costs, have, least, float(missing @ costs), self.curves.of(used))

    def aimed(self, allowed: Floats, weights: Floats, reserve: float) -> Forecaster:
        """Return a copy that aims to bring the sampling error, with these `weights`, within
        `allowed`, and to leave `reserve` of the budget."""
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
    """The choice to end `further` levels on. Arrays have an entry for each output.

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
    """What it would cost, and bring, to end at each finer level.

    `costs` are those of all the listed levels. With `usable`, only so many may be run.
    """

    def __init__(
        self, forecaster: LadderForecaster, refinement: Refinement, costs: Floats, usable: int = 0
    ) -> None:
        self._forecaster, self._top = forecaster, forecaster.goal.levels - 1
        self._listed = len(costs) - 1 - self._top
        self._usable = (usable or len(costs)) - 1 - self._top
        self._refinement = refinement.extended(_MOST_UNLISTED)
        self._costs = self._refinement.costs(np.append(costs, [np.nan] * _MOST_UNLISTED))
        self._scales = self._refinement.scales
        self._ends = [end - 1 - self._top for end in self._refinement.ends if end > self._top]

    @cached_property
    def best(self) -> tuple[Option, Plan | None]:
        """The cheapest way to the tolerance, or else the least error that the budget buys."""
        forecaster = self._forecaster
        options = [self._option(further) for further in self._ends if further <= self._usable]
        options = [one for one in options if one.further == 0 or self._within_budget(one)]
        options = options[1:] if len(options) > 1 and self.unconfirmed else options
        if forecaster.goal.has_tolerance:
            reaching = [one for one in options if one.reaches] or options[-1:]
            option, plan = min(
                map(self._priced, reaching),
                key=lambda way: (
                    (forecaster.spent + _cost(way[1]))
                    * _RELUCTANCE ** self._ends.index(way[0].further)
                ),
            )
            if _cost(plan) <= forecaster.left:
                return option, plan
        plans = [(one, self._within_budget(one)) for one in options]
        return min(plans, key=lambda way: self._error(*way))

    @cached_property
    def unconfirmed(self) -> bool:
        """Three levels fit any order, so a fourth must test them, unless they all but agree."""
        limit, tolerance = self._forecaster.limit, self._forecaster.tolerance
        scale = self._scales[0].at(limit.levels)
        few = (len(limit.levels) if scale.is_chain else scale.fewest_values) < _CONFIRMING_LEVELS
        moved = False
        for output, allowed in zip(limit.outputs, tolerance, strict=True):
            if output is None:
                return True
            sizes = np.abs(output.differences.values) * output.differences.unit
            moved |= bool(sizes.any())
            if output.fault == "stalled" and sizes[-1] > _IGNORED_SHARE * allowed > 0:
                return True
            if few and sizes.max() > allowed > 0:
                return True
        # Levels that agree exactly may all be too coarse to see something.
        return few and not moved

    @cached_property
    def beyond(self) -> tuple[list[int], float] | None:
        """The levels to add and the total cost with them, if no listed level is fine enough."""
        if not self._forecaster.goal.has_tolerance:
            return None
        for further in self._ends:
            if (option := self._option(further)).reaches:
                levels = list(range(self._top + self._listed + 1, self._top + further + 1))
                return (levels, self._total(option)) if levels else None
        return [], np.inf

    @property
    def cheapest(self) -> float:
        """The total cost of meeting the tolerance with the listed levels, whatever the budget."""
        options = (self._option(further) for further in self._ends if further <= self._listed)
        return min((self._total(one) for one in options if one.reaches), default=np.inf)

    def _total(self, option: Option) -> float:
        return self._forecaster.spent + _cost(self._priced(option)[1])

    def advice(self, priced: bool) -> str | None:
        """Name the levels to add, if no listed level is fine enough."""
        if self.beyond is None:
            return None
        levels, cost = self.beyond
        left = self._option(self._listed).discretisation
        worst = np.argmax(left / np.maximum(self._forecaster.tolerance, TINY))
        start = (
            "The listed levels cannot reach the tolerance: the discretisation error that is left"
            f" after extrapolating them is about ±{left[worst]:.2g}."
        )
        if not levels:
            return Diagnostic(
                "finer-levels",
                f"{start} Far finer levels would not do either, so loosen the tolerance.",
            )
        price = f", at a cost of about {cost:.2g} in all" if priced and cost < np.inf else ""
        added = ", ".join(f"{{{self._refinement.text(level, ': ')}}}" for level in levels)
        finest = self._refinement.text(levels[-1])
        return Diagnostic(
            "finer-levels",
            f"{start} Refining to {finest} should reach it{price}. Add {added} to `levels`.",
        )

    def _option(self, further: int) -> Option:
        forecaster, top = self._forecaster, self._top
        limit, tolerance = forecaster.limit, forecaster.tolerance
        orders = np.array([one.step_order if one else 1.0 for one in limit.outputs])
        logs = np.array([self._scales[one.scale if one else 0].logs for one in limit.outputs])
        refined = logs[:, top + further] - logs[:, top]
        left = limit.discretisation * np.exp((orders + _FURTHER_ORDER) * refined)
        weights = 1 + (forecaster.weights - 1) * np.exp(2 * orders * refined)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(left > 0, left / tolerance, 0)
        room = np.maximum(tolerance * np.sqrt(1 - np.minimum(share, 1) ** 2), _NOT_WORTH * left)
        reaches = bool((share <= (_MOST_FORECAST if further else _MOST_MEASURED)).all())

        path = forecaster.plain_path
        new = self._scales[0].coarsest_first(range(top + 1, top + further + 1))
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
        return within_budget(
            option.path, self._emphasis, forecaster.left, forecaster.caps(option.path)
        )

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


# While sampling errors blur the differences, a level is added only after this share of the cost.
_SPENT_BEFORE_ADDING = 0.1
# And only once they are within this many tolerances.
_NEAR = 3
_FIRST_SHARE = 0.3


@dataclass(frozen=True)
class LimitTarget(Target):
    """The exact model's mean. The campaign starts with the fewest levels that it may end with.

    Each round then splits the tolerance, or the budget, between sampling and discretisation: it
    adds the next level, or cuts the sampling error at the levels so far as for any mean.
    """

    refinement: Refinement

    def scope(self, forecaster: Forecaster) -> LadderForecaster:
        if isinstance(forecaster, LadderForecaster):
            return forecaster
        return LadderForecaster(forecaster, self.refinement)

    def needs(self, forecaster: Forecaster) -> Needs:
        whole, forecaster = forecaster, self.scope(forecaster)
        goal, needed = whole.goal, np.zeros(whole.goal.levels)
        if not _has_ladder(forecaster):
            return pilot_needs(whole, _pilot_levels(forecaster))
        outlook = Outlook(forecaster, self.refinement, whole.costs)
        if outlook.beyond is not None:
            priced = goal.costs is not None
            return Needs(needed, outlook.advice(priced), outlook.beyond[1] if priced else None)
        option, plan = outlook.best
        aimed = forecaster.aimed(option.room, option.weights, 0)
        if not option.further and (aimed.curves.half_width <= aimed.allowed).all():
            needed[list(option.path.used)] = confirming_points(aimed)[1]
        elif plan is None:
            needed += np.inf
        else:
            missing = forecaster.tally.nested(forecaster.levels)[1]
            needed[list(option.path.used)] = np.ceil(plan.sizes) - option.path.have
            needed[list(forecaster.levels)] += missing
        return Needs(needed)

    def pilot(self, forecaster: Forecaster, number: int) -> Round | None:
        forecaster = self.scope(forecaster)
        check_budget(forecaster.runs, forecaster.goal)
        if _has_ladder(forecaster):
            return None
        goal, levels = forecaster.goal, _pilot_levels(forecaster)
        costs = forecaster.costs[list(levels)]
        sizes = pilot_sizes(goal, costs)
        if sizes @ costs > forecaster.budget / 2:
            sizes[:] = np.clip(forecaster.budget / 2 / costs.sum(), LEAST_RUNS, FEWEST_RUNS)
        decided = Decision("A pilot measures the levels", None, levels, sizes)
        if self._rounds(forecaster, number) >= PILOT_ATTEMPTS:
            reason = f"Too few runs succeeded at {FEWEST_LEVELS} levels to extrapolate."
            decided = Decision(reason, "unreachable")
        return as_round(forecaster, decided)

    def step(self, forecaster: Forecaster, number: int) -> Round:
        forecaster = self.scope(forecaster)
        whole, count = forecaster.whole, forecaster.goal.levels
        runs, goal, costs = whole.runs, whole.goal, whole.costs
        # A level at which every run has failed is not tried again, nor is any beyond it.
        broken = count + np.flatnonzero(runs.tried[:, count:].sum(axis=0) >= LEAST_RUNS)
        outlook = Outlook(forecaster, self.refinement, costs, broken.min(initial=goal.levels))
        (option, plan), limit = outlook.best, forecaster.limit
        planned = None
        if not (option.further and _is_time_to_add(forecaster, outlook)):
            aimed = forecaster.aimed(option.room, option.weights, _reserve(option, plan))
            decided = decide(aimed, self._rounds(forecaster, number))
            missed = not option.further and (limit.half_width > forecaster.tolerance).any()
            if decided.stop == "tolerance" and missed:
                decided = Decision("Further runs at these levels would not help.", "unreachable")
            planned = with_chosen_points(aimed, decided)
        if planned is None or (planned.stop in ("tolerance", "budget") and option.further):
            planned = self._next_levels(forecaster, option, plan)
        if goal.has_tolerance and planned.stop != "tolerance":
            forecast = outlook.beyond[1] if outlook.beyond else outlook.cheapest
            advice = outlook.advice(goal.costs is not None) if planned.stop else None
            planned = replace(planned, forecast=forecast, advice=advice)
        return replace(planned, mean=limit.mean, half_width=limit.half_width)

    def _next_levels(self, ladder: LadderForecaster, option: Option, plan: Plan | None) -> Round:
        """Go on to the next end, with part of its planned size, as its variance is only a guess."""
        path, count = option.path, ladder.goal.levels
        end = next(end for end in ladder.ends if end > count)
        last = path.used.index(end - 1)
        planned = 0 if plan is None else int(_FIRST_SHARE * plan.sizes[last])
        size = max(path.least[last], min(planned, path.have[-option.further - 1]))
        used = ladder.scales[0].coarsest_first(sorted(level for level in path.used if level < end))
        have = path.have[[path.used.index(level) for level in used]]
        sizes = np.maximum.accumulate(np.maximum(have, size)[::-1])[::-1]
        added = f"level {count}" if end == count + 1 else f"levels {count} to {end - 1}"
        reason = f"Adding {added} ({self.refinement.text(end - 1)}) to cut the discretisation error"
        return as_round(ladder.whole, Decision(reason, None, tuple(used), sizes))

    def _rounds(self, forecaster: LadderForecaster, number: int) -> int:
        """Count the rounds, but not those that only added levels."""
        return max(number - forecaster.ends.index(forecaster.goal.levels), min(number, 1))


def _has_ladder(forecaster: LadderForecaster) -> bool:
    levels = forecaster.levels
    if len(levels) < FEWEST_LEVELS or levels[-1] != forecaster.goal.levels - 1:
        return False
    return forecaster.scales[0].at(levels).fewest_values > 1


def _pilot_levels(forecaster: LadderForecaster) -> tuple[int, ...]:
    """List the last three levels, those since the end before, and any others that have runs."""
    count = forecaster.goal.levels
    first = min(
        count - FEWEST_LEVELS, max((end for end in forecaster.ends if end < count), default=0)
    )
    wanted = {*forecaster.levels, *range(first, count)}
    return tuple(level for level in forecaster.order if level in wanted)


def _is_time_to_add(forecaster: LadderForecaster, outlook: Outlook) -> bool:
    """A level that is added stays, so noisy differences get more runs before they decide that."""
    limit, plan = forecaster.limit, outlook.best[1]
    if outlook.unconfirmed or (limit.discretisation > limit.sampling).any() or plan is None:
        return True
    if forecaster.goal.has_tolerance and (limit.sampling > _NEAR * forecaster.tolerance).any():
        return False
    return forecaster.spent >= _SPENT_BEFORE_ADDING * (forecaster.spent + plan.cost)


def _reserve(option: Option, plan: Plan | None) -> float:
    """The cost of the levels that are still to be added."""
    if plan is None or not option.further:
        return 0.0
    return float(plan.sizes[-option.further :] @ option.path.costs[-option.further :])
