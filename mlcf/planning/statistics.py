"""The target of statistics that have a tolerance of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from mlcf.core import constants
from mlcf.core.constants import DRAWN_IF_CONSTANT, DRAWN_TO_STOP
from mlcf.core.runs import TINY, Floats, Integers, Runs
from mlcf.inputs.designs import entropy, unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import unseen
from mlcf.planning.batch import as_round, at_points, stopped
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import Decision, Goal, Round
from mlcf.planning.mean import MOST_UNBUDGETED_RUNS, MOST_UNBUDGETED_SECONDS
from mlcf.planning.target import Target, pilot_sizes
from mlcf.statistics.probability import HEAVY_TAIL, Probability
from mlcf.statistics.requests import KINDS, Request
from mlcf.statistics.result import requested
from mlcf.statistics.source import Source
from mlcf.statistics.statistic import Statistic
from mlcf.surrogates.kriging import one_thread

# So many runs must have looked for a rare event before it counts as known, and more for each input.
_LEAST_CHOSEN, _CHOSEN_FOR_AN_INPUT = 28, 2
# Choosing ends after so many runs, sooner if none reached the tail, or if this share of them fail.
_MOST_CHOSEN, _MOST_IN_VAIN, _MOST_FAILED = 500, 120, 0.1
# Once the fit puts so many drawn runs on the wrong side, further drawn runs narrow the interval.
_ENOUGH_MISTAKES = 4
# No run helps if the nodes make this share of the squared error.
_NUMERICAL = 0.9
_MOST_EXCESS = 1e6


class Progress:
    """How near one statistic is to its tolerance, and which runs would bring it nearer.

    excess  the interval's half-width over the tolerance.
    drawn   (terms,) the effective number of drawn runs.
    chance  that of the rarer side of its edge, or a half if it has none.
    edge    the event that begins there, if runs may be chosen for it.
    """

    def __init__(
        self, request: Request, source: Source, outputs: Sequence[str], chooses: bool
    ) -> None:
        self.request, self._outputs, named = request, outputs, request.outputs(outputs)
        self.statistic = statistic = requested(source, request, outputs)
        self.excess = min(statistic.excess(request), _MOST_EXCESS)
        self.predictive, places = source.predictive([*map(outputs.index, named)])
        self.drawn = np.maximum([runs.drawn for runs in self.predictive.runs], 1)
        self.chance, self.edge = 0.5, None
        if isinstance(statistic, Statistic) and statistic.edge:
            self.chance = min(statistic.chance, 1 - statistic.chance)
            if chooses and KINDS[request.kind].runs_at and self.predictive.can_sample_importance:
                columns = dict(zip(named, places, strict=True))
                self.edge = Probability(self.predictive, columns, statistic.edge)

    @property
    def exact(self) -> bool:
        """Whether every possible point has been run."""
        return not isinstance(self.predictive.inputs, Stated) and self.predictive.nodes.exact

    @property
    def is_rare(self) -> bool:
        return self.chance < constants.RARE

    @cached_property
    def shares(self) -> Floats:
        """(terms,) each term's share of the squared error. More runs narrow the nodes' part too."""
        parts, shares = self.statistic.parts, np.zeros(len(self.drawn))
        shares[: len(parts) - 1] = parts[1:]
        shares[0] += parts[0] + TINY
        return shares / shares.sum()

    @property
    def is_beyond_runs(self) -> bool:
        """Whether the error is that of the nodes, which no affordable number of runs would beat."""
        parts = self.statistic.parts
        numerical = parts[0] > _NUMERICAL * parts.sum() and not self.statistic.warnings
        return bool(self.excess > 2 and numerical and self.predictive.can_sample_importance)

    @property
    def shortfall(self) -> float:
        """The factor by which the drawn runs must grow. For an event, Monte Carlo's is the most."""
        if not self.request.event:
            return self.excess**2
        allowed = max(float(self.request.allowed(self.statistic.value)), 1e-12)
        plain = (4 * self.chance / allowed + 4) / allowed / self.drawn[0]
        return plain if self.is_rare and self.excess > 2 else min(self.excess**2, plain)

    def wants_edge_runs(self, runs: Runs) -> bool:
        """Whether a better fit at the edge is what the statistic lacks."""
        if (edge := self.edge) is None or not any(self.predictive.processes):
            return False
        chosen, mistakes, reached = runs.points.design == "chosen", 0.0, False
        for term in self.predictive.runs:
            before, after = (
                edge.outcomes(outputs[:, edge.columns])[:, 0] > 0
                for outputs in (term.before, term.after)
            )
            mistakes += float(term.weights @ (before != after))
            reached |= bool(after.any())
        return bool(
            chosen.sum() < (_MOST_CHOSEN if reached else _MOST_IN_VAIN)
            and runs.failed[chosen].any(axis=1).sum() <= _MOST_FAILED * chosen.sum()
            and mistakes < _ENOUGH_MISTAKES
        )

    def lacks_edge_runs(self, runs: Runs) -> bool:
        """Drawn runs are too few to meet a rare region of the event that the fit has missed."""
        least = _LEAST_CHOSEN + _CHOSEN_FOR_AN_INPUT * min(len(self.predictive.inputs.varying), 20)
        few = int(np.count_nonzero(runs.points.design == "chosen")) < least
        return self.is_rare and few and self.wants_edge_runs(runs)

    def has_moved_since(self, earlier: Source) -> bool:
        """Whether it has moved by more than both the tolerance and the earlier interval."""
        before, value = requested(earlier, self.request, self._outputs), self.statistic.value
        leeway = self.request.allowed(value) * np.clip(before.excess(self.request), 1, 2)
        return bool((np.abs(value - before.value) > leeway).any())


_NODES, _CANDIDATES = 4096, 400
# However good the fit, this share of the nodes counts as near the edge.
_NEAREST = 0.02
# This share of a rare event's runs looks for regions of it that the fit knows nothing of.
_EXPLORING = 0.25
# They lie near the sphere of normal scores that holds all but this share of the event's chance.
_BEYOND, _RADIUS = 0.05, 0.85
_RAREST = 1e-4
_NUGGET = 1e-4
_STREAM = 12


def edge_points(
    progress: Progress, counts: Integers, known: Floats, seed: int
) -> tuple[Floats, Integers]:
    """Return up to `counts` new points for each term, and the term of each.

    Candidates are drawn by their chance of being on the wrong side of the edge, as in Dubourg,
    Sudret and Bourinet (2011), doi:10.1007/s00158-011-0653-8.
    """
    predictive, edge, inputs = progress.predictive, progress.edge, progress.predictive.inputs
    assert edge and isinstance(inputs, Stated)
    stream = entropy(seed, _STREAM, len(known)) % 2**32
    x, nodes = predictive.towards(
        lambda outputs, _: edge.outcomes(outputs[:, edge.columns])[:, 0], _NODES, stream
    )
    margins, sizes = edge.at(nodes)
    sizes = np.maximum(sizes, np.quantile(np.abs(margins), _NEAREST) + 1e-12)
    gains = special.stdtr(HEAVY_TAIL, -np.abs(margins) / sizes)
    if KINDS[progress.request.kind].runs_at == "tail":
        gains = sizes * special.stdtr(HEAVY_TAIL, edge.sign * margins / sizes)
    # No node counts for more than the event, or those far from a very rare one would outweigh it.
    gains = gains * nodes.weights.clip(max=max(progress.chance, np.median(nodes.weights))) + TINY
    near = x[np.random.default_rng(stream).choice(len(x), _CANDIDATES, p=gains / gains.sum())]
    far = _on_sphere(inputs, progress.chance, stream)
    points, terms = known[:0], list[int]()
    for term in np.flatnonzero(counts)[::-1].tolist():
        exploring = int(_EXPLORING * counts[term]) * (progress.is_rare and not term)
        for offered, count in ((near, counts[term] - exploring), (far, exploring)):
            fresh = unseen(offered, np.vstack([known, points])) if count else offered[:0]
            if len(fresh) > count and (process := predictive.processes[term]):
                with one_thread():
                    covariance = process.covariance(predictive.fit.located(fresh))
                fresh = fresh[
                    _most_informative(covariance + process.noise * np.eye(len(fresh)), count)
                ]
            points = np.vstack([points, fresh[:count]])
            terms += [term] * len(fresh[:count])
    return points, np.array(terms, dtype=np.int64)


def _on_sphere(inputs: Stated, chance: float, stream: int) -> Floats:
    """Return points far out in every direction, where a separate region of the event may lie."""
    d = inputs.dimension
    scores = special.ndtri(unit_points("sobol", d, 0, _CANDIDATES, [stream]))
    radius = _RADIUS * np.sqrt(special.chdtri(d, _BEYOND * max(chance, _RAREST)))
    scores *= radius / np.linalg.norm(scores, axis=1, keepdims=True)
    return inputs.from_unit(special.ndtr(scores))


def _most_informative(covariance: Floats, count: int) -> Integers:
    """Pick in turn the point whose run would remove the largest share of the variance at all."""
    deviations = np.sqrt(covariance.diagonal())
    left = covariance / np.outer(deviations, deviations)
    picks: list[int] = []
    for _ in range(count):
        # Rounding in a nearly exact fit can give correlations above 1.
        deviations = np.sqrt(np.maximum(left.diagonal(), 0))
        left = left.clip(-np.outer(deviations, deviations), np.outer(deviations, deviations))
        gains = (left**2).sum(axis=0) / (deviations**2 + _NUGGET)
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        column = left[:, picks[-1]]
        left = left - np.outer(column, column) / (abs(column[picks[-1]]) + _NUGGET)
    return np.array(picks, dtype=np.int64)


_MOST_ROUNDS = 40
_LEAST_BATCH, _LEAST_FINER_BATCH, _GROWTH, _LAST_GROWTH = 16, 4, 1 / 4, 1 / 8
# A term gets edge runs if they would cut the error by this share of the best term's, for the cost.
_WORTH = 0.25
_MOST_GROWTH = 2, 8
# With fewer drawn runs than this, the fit may still gain far more than the forecast says.
_RUNS_TO_GIVE_UP = 1000
_AIM = 0.8


@dataclass(frozen=True)
class StatisticsTarget(Target):
    """A statistic of a tail gets runs at its edge, for as long as a better fit there is
    what it lacks. Everything else gets drawn points, shared among the terms as in MLMC.

    outputs   their names, once any run has given them.
    chooses   whether points may be chosen, and not only drawn.
    """

    requests: Sequence[Request]
    outputs: Sequence[str]
    chooses: bool = True

    def pilot_sizes(self, goal: Goal, costs: Floats) -> Integers:
        sizes = pilot_sizes(replace(goal, tolerance=1), costs)
        sizes[0] = max(sizes[0], _LEAST_BATCH)
        return sizes

    def step(self, forecaster: Forecaster, number: int) -> Round:
        if first := self._first_draws(forecaster, number):
            return first
        planned, fitted = self._towards_statistics(forecaster, number), forecaster.fitted
        return replace(planned, mean=fitted.result.mean, half_width=fitted.half_width)

    def _first_draws(self, forecaster: Forecaster, number: int) -> Round | None:
        """As many drawn points at the first level as any stop needs."""
        used, first = forecaster.fitted.terms.used, forecaster.fitted.terms.levels[0]
        named = {name for request in self.requests for name in request.outputs(self.outputs)}
        varies = np.ptp(first.values[:, [name in named for name in self.outputs]], axis=0).any()
        least = DRAWN_TO_STOP if varies else DRAWN_IF_CONSTANT
        least = round(least * (1 - forecaster.goal.overlap))
        lacking = least - np.count_nonzero(np.asarray(first.design) != "chosen")
        if lacking <= 0 or not forecaster.goal.confirm or number >= _MOST_ROUNDS:
            return None
        sizes = forecaster.tally.nested(used)[0]
        sizes[0] += lacking
        decided = Decision("Drawing points for a first fit", None, used, sizes)
        return None if (planned := as_round(forecaster, decided)).stop else planned

    def _towards_statistics(self, forecaster: Forecaster, number: int) -> Round:
        runs, fitted = forecaster.runs, forecaster.fitted
        source = Source(fitted.result, fitted.terms.levels, fitted.terms.coarser)
        each = [Progress(it, source, self.outputs, self.chooses) for it in self.requests]
        waiting = sorted((it for it in each if it.excess > 1), key=lambda it: -it.excess)
        if not waiting and forecaster.goal.confirm:
            waiting = self._unconfirmed(each, forecaster)
        if not waiting:
            return stopped(runs, "tolerance", "Every interval is within its tolerance.")
        hopeful = [it for it in waiting if not self._out_of_reach(it, forecaster)]
        if number >= _MOST_ROUNDS or not hopeful:
            reason = f"The tolerance of {waiting[0].request.name} is out of reach. Loosen it."
            return stopped(runs, "unreachable", reason)
        progress = next((it for it in hopeful if it.wants_edge_runs(runs)), None)
        if progress and (planned := self._at_edge(progress, forecaster)):
            return planned
        sizes, forecast = _drawn_sizes(hopeful[0], forecaster)
        reason = f"Narrowing the interval of {hopeful[0].request.name}"
        return as_round(forecaster, Decision(reason, None, fitted.terms.used, sizes, forecast))

    def _unconfirmed(self, each: list[Progress], forecaster: Forecaster) -> list[Progress]:
        """Those that the latest runs moved by more than the tolerance, or that lack edge runs."""
        runs = forecaster.runs
        if unexplored := [it for it in each if it.lacks_edge_runs(runs)]:
            return unexplored
        ran = np.flatnonzero(runs.tried.any(axis=1))
        earlier = runs[: ran[-max(int(_LAST_GROWTH * len(ran)), 1)]]
        if each[0].exact or not earlier.succeeded[:, -1].any():
            return []
        fitted = forecaster.fit(earlier)
        source = Source(fitted.result, fitted.terms.levels, fitted.terms.coarser)
        return [it for it in each if it.has_moved_since(source)]

    def _out_of_reach(self, progress: Progress, forecaster: Forecaster) -> bool:
        """A stated budget is spent in any case, unless runs could not help at all."""
        if progress.is_beyond_runs:
            return True
        if np.isfinite(forecaster.budget) or progress.wants_edge_runs(forecaster.runs):
            return False
        sizes = _needed(progress, forecaster)
        seconds = sizes @ _costs(forecaster) if forecaster.goal.measured else 0
        tried = progress.is_rare or forecaster.fitted.sizes[0] >= _RUNS_TO_GIVE_UP
        too_much = sizes.max() > MOST_UNBUDGETED_RUNS or seconds > MOST_UNBUDGETED_SECONDS
        return bool(tried and too_much)

    def _at_edge(self, progress: Progress, forecaster: Forecaster) -> Round | None:
        runs, used, sizes = forecaster.runs, forecaster.fitted.terms.used, forecaster.fitted.sizes
        least = np.where(np.arange(len(used)), _LEAST_FINER_BATCH, _LEAST_BATCH)
        counts = np.maximum(least, sizes * (_GROWTH if progress.excess > 1.5 else _LAST_GROWTH))
        costs = _costs(forecaster)
        worth = progress.shares / (sizes * costs)
        counts = counts * (worth >= _WORTH * worth.max())
        if progress.lacks_edge_runs(runs):
            counts[0] = max(counts[0], _LEAST_BATCH)
        counts = (counts * min(forecaster.left / (counts @ costs), 1)).astype(np.int64)
        x, terms = edge_points(progress, counts, runs.points.x, forecaster.goal.seed)
        if not len(x):
            return None
        reason = f"Running at the edge of the event of {progress.request.name}"
        return at_points(forecaster, x, used, terms, reason)


def _costs(forecaster: Forecaster) -> Floats:
    """Of a point of each term, which is run at the coarser levels too."""
    return np.cumsum(forecaster.costs[list(forecaster.fitted.terms.used)])


def _needed(progress: Progress, forecaster: Forecaster) -> Floats:
    """The drawn points of each term that would meet the tolerance, if the fit got no better."""
    costs = _costs(forecaster)
    single = np.maximum(progress.shares, 1e-12) * progress.drawn * progress.shortfall / _AIM
    return np.sqrt(single / costs) * np.sqrt(single * costs).sum()


def _drawn_sizes(progress: Progress, forecaster: Forecaster) -> tuple[Integers, float]:
    """The terms' next sizes, and the total cost at which the tolerance is expected to be met."""
    have, costs = forecaster.tally.nested(forecaster.fitted.terms.used)[0], _costs(forecaster)
    more = np.maximum(_needed(progress, forecaster) - progress.drawn, 0)
    forecast = forecaster.spent + float(more @ costs)
    if not more.any():
        more = have * _GROWTH
    # A small fit improves faster than the forecast knows, so it grows with care.
    growth = np.clip(np.sqrt(have[0]) / 6, *_MOST_GROWTH)
    cost = np.clip(more @ costs, _GROWTH * forecaster.spent, (growth - 1) * forecaster.spent)
    more = np.ceil(more * min(cost, forecaster.left) / (more @ costs))
    sizes = np.minimum(have + np.cumsum(more[::-1])[::-1], forecaster.most)
    return sizes.astype(np.int64), forecast
