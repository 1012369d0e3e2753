"""The planner for statistics that have a tolerance of their own.

A probability or a quantile gets runs at the edge of its event, for as long as a better fit there is
what it lacks. Everything else gets drawn points, shared among the terms as in MLMC.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Integers, Mask, Points, Runs
from mlcf.inputs.model import InputModel
from mlcf.planning.adaptive.batch import next_batch
from mlcf.planning.adaptive.pilot import pilot_levels, pilot_sizes
from mlcf.planning.adaptive.tolerance import MOST_UNBUDGETED_RUNS, MOST_UNBUDGETED_SECONDS
from mlcf.planning.forecast.forecaster import Forecaster
from mlcf.planning.goal import Goal, fewest_runs
from mlcf.planning.protocol import Planner, Round, no_runs
from mlcf.planning.statistics.edge import edge_points
from mlcf.planning.statistics.standing import Standing
from mlcf.planning.stopping import DRAWN_IF_CONSTANT, DRAWN_TO_STOP
from mlcf.statistics.requests import Request
from mlcf.statistics.result import of_runs

_MOST_ROUNDS = 40
_FIRST_ATTEMPTS = 4
_LEAST_BATCH, _LEAST_FINER_BATCH, _GROWTH, _LAST_GROWTH = 16, 4, 1 / 4, 1 / 8
# A term gets edge runs if they would cut the error by this share of the best term's, for the cost.
_WORTH = 0.25
_MOST_GROWTH = 2, 8
# With fewer drawn runs than this, the fit may still gain far more than the forecast says.
_RUNS_TO_GIVE_UP = 1000
_AIM = 0.8


@dataclass(frozen=True)
class StatisticsPlanner:
    """of_mean   plans first, if the mean has a tolerance too.
    outputs   their names, once any run has given them.
    chooses   whether points may be chosen, and not only drawn.
    """

    of_mean: Planner
    requests: Sequence[Request]
    outputs: Sequence[str]
    source: InputModel
    options: dict[str, Any] = field(default_factory=dict)
    chooses: bool = True

    def step(self, runs: Runs, goal: Goal, number: int) -> Round:
        if goal.has_tolerance:
            planned = self.of_mean.step(runs, goal, number)
            if planned.stop not in ("tolerance", "unreachable"):
                return planned
        runs = runs if len(runs) else no_runs(self.source.no_points(), goal.levels)
        forecaster = Forecaster(runs, goal, self.source, self.options)
        if first := self._first_runs(forecaster, number):
            return first
        if not forecaster.measurable:
            return _stop(runs, "unreachable", "Too few runs of the finest level succeeded.")
        fitted = forecaster.fitted
        own = self._towards_statistics(forecaster, number)
        if goal.has_tolerance and own.stop == "tolerance":
            return planned
        return replace(own, mean=fitted.result.mean, half_width=fitted.half_width)

    def _first_runs(self, forecaster: Forecaster, number: int) -> Round | None:
        """A pilot, with as many drawn points at its first level as any stop needs."""
        goal, tally = forecaster.goal, forecaster.tally
        if forecaster.measurable:
            used = forecaster.fitted.terms.used
            sizes, first = tally.nested(used)[0], forecaster.fitted.terms.levels[0]
            named = {name for request in self.requests for name in request.outputs(self.outputs)}
            varies = np.ptp(first.values[:, [name in named for name in self.outputs]], axis=0).any()
            least = DRAWN_TO_STOP if varies else DRAWN_IF_CONSTANT
            lacking = least - np.count_nonzero(np.asarray(first.design) != "chosen")
            if lacking <= 0 or not goal.confirm or number >= _MOST_ROUNDS:
                return None
            sizes[0] += lacking
        elif number < _FIRST_ATTEMPTS:
            used = pilot_levels(tally, forecaster.costs, forecaster.left, fewest_runs(goal))
            sizes = pilot_sizes(replace(goal, tolerance=1), forecaster.costs[list(used)])
            sizes[0] = max(sizes[0], _LEAST_BATCH)
        else:
            return None
        planned = self._drawn(forecaster, used, sizes, "Drawing points for a first fit")
        return None if planned.stop else planned

    def _towards_statistics(self, forecaster: Forecaster, number: int) -> Round:
        runs, fitted = forecaster.runs, forecaster.fitted
        result = of_runs(fitted.result, fitted.terms, runs)
        each = [Standing(it, result, self.outputs, self.chooses) for it in self.requests]
        waiting = sorted((it for it in each if it.excess > 1), key=lambda it: -it.excess)
        if not waiting and forecaster.goal.confirm:
            waiting = self._unconfirmed(each, forecaster)
        if not waiting:
            return _stop(runs, "tolerance", "Every interval is within its tolerance.")
        hopeful = [it for it in waiting if not self._out_of_reach(it, forecaster)]
        if number >= _MOST_ROUNDS or not hopeful:
            reason = f"The tolerance of {waiting[0].request.name} is out of reach. Loosen it."
            return _stop(runs, "unreachable", reason)
        standing = next((it for it in hopeful if it.wants_edge_runs(runs)), None)
        if standing and (planned := self._at_edge(standing, forecaster)):
            return planned
        sizes, forecast = _drawn_sizes(hopeful[0], forecaster)
        reason = f"Narrowing the interval of {hopeful[0].request.name}"
        return replace(self._drawn(forecaster, fitted.terms.used, sizes, reason), forecast=forecast)

    def _unconfirmed(self, each: list[Standing], forecaster: Forecaster) -> list[Standing]:
        """Those that the latest runs moved by more than the tolerance, or that lack edge runs."""
        runs = forecaster.runs
        if unexplored := [it for it in each if it.lacks_edge_runs(runs)]:
            return unexplored
        ran = np.flatnonzero(runs.tried.any(axis=1))
        earlier = runs[: ran[-max(int(_LAST_GROWTH * len(ran)), 1)]]
        if each[0].exact or not earlier.succeeded[:, -1].any():
            return []
        fitted = forecaster.fit(earlier)
        result = of_runs(fitted.result, fitted.terms, earlier)
        return [it for it in each if it.has_moved_since(result)]

    def _out_of_reach(self, standing: Standing, forecaster: Forecaster) -> bool:
        """A stated budget is spent in any case, unless runs could not help at all."""
        if standing.is_beyond_runs:
            return True
        if np.isfinite(forecaster.budget) or standing.wants_edge_runs(forecaster.runs):
            return False
        sizes = _needed(standing, forecaster)
        seconds = sizes @ _costs(forecaster) if forecaster.goal.measured else 0
        tried = standing.is_rare or forecaster.fitted.sizes[0] >= _RUNS_TO_GIVE_UP
        too_much = sizes.max() > MOST_UNBUDGETED_RUNS or seconds > MOST_UNBUDGETED_SECONDS
        return bool(tried and too_much)

    def _at_edge(self, standing: Standing, forecaster: Forecaster) -> Round | None:
        runs, used, sizes = forecaster.runs, forecaster.fitted.terms.used, forecaster.fitted.sizes
        least = np.where(np.arange(len(used)), _LEAST_FINER_BATCH, _LEAST_BATCH)
        counts = np.maximum(least, sizes * (_GROWTH if standing.excess > 1.5 else _LAST_GROWTH))
        costs = _costs(forecaster)
        worth = standing.shares / (sizes * costs)
        counts = counts * (worth >= _WORTH * worth.max())
        if standing.lacks_edge_runs(runs):
            counts[0] = max(counts[0], _LEAST_BATCH)
        counts = (counts * min(forecaster.left / (counts @ costs), 1)).astype(np.int64)
        x, terms = edge_points(standing, counts, runs.points.x, forecaster.goal.seed)
        if not len(x):
            return None
        wanted = np.zeros((len(runs) + len(x), forecaster.goal.levels), dtype=bool)
        wanted[len(runs) :, list(used)] = np.arange(len(used)) <= terms[:, None]
        reason = f"Running at the edge of the event of {standing.request.name}"
        return _round(Points.group(x, "chosen", start=len(runs)), wanted, reason)

    def _drawn(
        self, forecaster: Forecaster, used: Sequence[int], sizes: Integers, reason: str
    ) -> Round:
        runs, goal = forecaster.runs, forecaster.goal
        points, wanted = next_batch(runs, used, sizes, goal, self.source)
        if wanted.any():
            return _round(points, wanted, reason)
        if not len(self.source.following(runs.points, 1, goal.seed)):
            return _stop(runs, "budget", self.source.used_up)
        return _stop(runs, "budget", f"The budget is spent: {forecaster.spent:.4g} in all.")


def _costs(forecaster: Forecaster) -> Floats:
    """Of a point of each term, which is run at the coarser levels too."""
    return np.cumsum(forecaster.costs[list(forecaster.fitted.terms.used)])


def _needed(standing: Standing, forecaster: Forecaster) -> Floats:
    """The drawn points of each term that would meet the tolerance, if the fit got no better."""
    costs = _costs(forecaster)
    single = np.maximum(standing.shares, 1e-12) * standing.drawn * standing.shortfall / _AIM
    return np.sqrt(single / costs) * np.sqrt(single * costs).sum()


def _drawn_sizes(standing: Standing, forecaster: Forecaster) -> tuple[Integers, float]:
    """The terms' next sizes, and the total cost at which the tolerance is expected to be met."""
    have, costs = forecaster.tally.nested(forecaster.fitted.terms.used)[0], _costs(forecaster)
    more = np.maximum(_needed(standing, forecaster) - standing.drawn, 0)
    forecast = forecaster.spent + float(more @ costs)
    if not more.any():
        more = have * _GROWTH
    # A small fit improves faster than the forecast knows, so it grows with care.
    growth = np.clip(np.sqrt(have[0]) / 6, *_MOST_GROWTH)
    cost = np.clip(more @ costs, _GROWTH * forecaster.spent, (growth - 1) * forecaster.spent)
    more = np.ceil(more * min(cost, forecaster.left) / (more @ costs))
    sizes = np.minimum(have + np.cumsum(more[::-1])[::-1], forecaster.most)
    return sizes.astype(np.int64), forecast


def _round(points: Points, wanted: Mask, reason: str) -> Round:
    counts = ", ".join(f"{n} at level {level}" for level, n in enumerate(wanted.sum(axis=0)) if n)
    return Round(points, wanted, None, None, f"{reason}. Runs: {counts}.")


def _stop(runs: Runs, stop: str, reason: str) -> Round:
    return Round(runs.points[:0], np.zeros_like(runs.tried), stop, None, reason)
