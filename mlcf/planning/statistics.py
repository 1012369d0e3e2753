"""The target of statistics that have a tolerance of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from mlcf.core.runs import TINY, Floats, Integers, Runs
from mlcf.inputs.designs import entropy, unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import unseen
from mlcf.planning.batch import as_round, at_points, stopped
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import Decision, Goal, Round
from mlcf.planning.mean import MOST_UNBUDGETED_RUNS, MOST_UNBUDGETED_SECONDS
from mlcf.planning.stopping import DRAWN_IF_CONSTANT, DRAWN_TO_STOP
from mlcf.planning.target import Target, pilot_sizes
from mlcf.statistics.events import Comparison, parse_event
from mlcf.statistics.importance import RARE, SIZED, can_sample_importance, importance_inputs
from mlcf.statistics.probability import Edge
from mlcf.statistics.requests import Request
from mlcf.statistics.result import requested
from mlcf.statistics.source import Source
from mlcf.surrogates.kriging import one_thread
from mlcf.surrogates.sample import Sample

# So many runs must have looked for a rare event before it counts as known, and more for each input.
_LEAST_CHOSEN, _CHOSEN_FOR_AN_INPUT = 28, 2
_MOST_CHOSEN, _MOST_IN_VAIN = 500, 120
_MOST_FAILED = 0.1
# Once the fit puts so many drawn runs on the wrong side, further drawn runs narrow the interval.
_TELLING_MISTAKES = 4
_NUMERICAL = 0.9
_MOST_EXCESS = 1e6


class Standing:
    """excess  the interval's half-width over the tolerance.
    drawn   (terms,) the effective number of drawn runs.
    """

    def __init__(
        self, request: Request, source: Source, outputs: Sequence[str], chooses: bool
    ) -> None:
        self.request, self._outputs = request, outputs
        self.found = requested(source, request, outputs)
        self.excess = min(self.found.excess(request), _MOST_EXCESS)
        self._named = request.outputs(outputs)
        self.predictive, self._places = source.predictive([*map(outputs.index, self._named)])
        self.drawn = np.maximum([runs.drawn for runs in self.predictive.runs], 1)
        has_edge = request.kind in ("probability", "quantile")
        self._chooses = chooses and has_edge and can_sample_importance(self.predictive)

    @property
    def exact(self) -> bool:
        """Every possible point has been run."""
        return not isinstance(self.predictive.inputs, Stated) and self.predictive.nodes.exact

    @cached_property
    def shares(self) -> Floats:
        """(terms,) of the squared error. The first term's runs are nodes too."""
        found = np.zeros(len(self.drawn))
        found[: len(self.found.parts) - 1] = self.found.parts[1:]
        found[0] += self.found.parts[0] + TINY
        return found / found.sum()

    @property
    def is_beyond_runs(self) -> bool:
        """The error is that of the nodes, which no affordable number of runs would beat."""
        parts = self.found.parts
        numerical = parts[0] > _NUMERICAL * parts.sum() and not self.found.warnings
        return bool(self.excess > 2 and numerical and can_sample_importance(self.predictive))

    @property
    def chance(self) -> float:
        """Of the rarer side of the edge; a half for a statistic that has none."""
        p = self.found.value if self.request.kind == "probability" else self.request.p
        return float(min(p, 1 - p))

    @property
    def is_rare(self) -> bool:
        return self.chance < RARE

    @property
    def shortfall(self) -> float:
        """The factor by which the drawn runs must grow. Plain Monte Carlo's is the most."""
        if self.request.kind != "probability":
            return self.excess**2
        allowed = max(float(self.request.allowed(self.found.value)), 1e-12)
        plain = (4 * self.chance / allowed + 4) / allowed / self.drawn[0]
        return plain if self.is_rare and self.excess > 2 else min(self.excess**2, plain)

    @cached_property
    def edge(self) -> Edge:
        places = dict(zip(self._named, self._places, strict=True))
        if self.request.kind == "probability":
            return Edge.of(self.predictive, parse_event(self.request.subject or ""), places)
        return Edge.of(self.predictive, Comparison(self._named[0], float(self.found.value)), places)

    def wants_edge_runs(self, runs: Runs) -> bool:
        if not self._chooses or not any(model.process for model in self.predictive.errors):
            return False
        chosen = runs.points.design == "chosen"
        edge, mistakes, reached = self.edge, 0.0, False
        for term in self.predictive.runs:
            before, after = (edge(it[:, edge.columns]) > 0 for it in (term.before, term.after))
            mistakes += float(term.weights @ (before != after))
            reached |= bool(after.any())
        return bool(
            chosen.sum() < (_MOST_CHOSEN if reached else _MOST_IN_VAIN)
            and runs.failed[chosen].any(axis=1).sum() <= _MOST_FAILED * chosen.sum()
            and mistakes < _TELLING_MISTAKES
        )

    def lacks_edge_runs(self, runs: Runs) -> bool:
        """Drawn runs are too few to meet a rare region of the event that the fit has missed."""
        least = _LEAST_CHOSEN + _CHOSEN_FOR_AN_INPUT * min(len(self.predictive.inputs.varying), 20)
        few = int(np.count_nonzero(runs.points.design == "chosen")) < least
        return self.is_rare and few and self.wants_edge_runs(runs)

    def has_moved_since(self, earlier: Source) -> bool:
        """By more than both the tolerance and the earlier interval."""
        before = requested(earlier, self.request, self._outputs)
        moved = np.abs(self.found.value - before.value)
        leeway = self.request.allowed(self.found.value) * np.clip(before.excess(self.request), 1, 2)
        return bool((moved > leeway).any())


_CANDIDATES = 400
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
    standing: Standing, counts: Integers, known: Floats, seed: int
) -> tuple[Floats, Integers]:
    """Up to `counts` new points for each term, and the term of each."""
    predictive, edge, inputs = standing.predictive, standing.edge, standing.predictive.inputs
    assert isinstance(inputs, Stated)
    stream = entropy(seed, _STREAM, len(known)) % 2**32
    random = np.random.default_rng(stream)
    x, weights = importance_inputs(predictive, lambda y, _: edge(y[:, edge.columns]), SIZED, stream)
    nodes = predictive.at(Sample.at(inputs.coordinates(x), None), weights, SIZED)
    if nodes.exact:
        return known[:0], counts[:0]
    sizes = np.sqrt((nodes.sizes[:, :, edge.columns] ** 2).sum(axis=0)) * edge.unit / edge.scales
    distances = np.abs(edge(nodes.values[:, edge.columns]))
    sizes = np.maximum(sizes.max(axis=1), np.quantile(distances, _NEAREST) + 1e-12)
    # The chance of the wrong side, with a heavy tail, as the error model may itself be wrong.
    doubts = nodes.weights * special.stdtr(3, -distances / sizes) + TINY
    near = x[random.choice(len(x), _CANDIDATES, p=doubts / doubts.sum())]
    far = _on_sphere(inputs, standing.chance, stream)
    found, terms = known[:0], list[int]()
    for term in np.flatnonzero(counts)[::-1].tolist():
        exploring = int(_EXPLORING * counts[term]) * (standing.is_rare and not term)
        for offered, count in ((near, counts[term] - exploring), (far, exploring)):
            fresh = unseen(offered, np.vstack([known, found])) if count else offered[:0]
            if len(fresh) > count and (process := predictive.errors[term].process):
                with one_thread():
                    covariance = process.covariance(Sample.at(inputs.coordinates(fresh), None))
                fresh = fresh[_most_telling(covariance, count)]
            found = np.vstack([found, fresh[:count]])
            terms += [term] * len(fresh[:count])
    return found, np.array(terms, dtype=np.int64)


def _on_sphere(inputs: Stated, chance: float, stream: int) -> Floats:
    d = inputs.dimension
    scores = special.ndtri(unit_points("sobol", d, 0, _CANDIDATES, [stream]))
    radius = _RADIUS * np.sqrt(special.chdtri(d, _BEYOND * max(chance, _RAREST)))
    scores *= radius / np.linalg.norm(scores, axis=1, keepdims=True)
    return inputs.from_unit(special.ndtr(scores))


def _most_telling(covariance: Floats, count: int) -> Integers:
    """Each in turn the point whose run would take the largest share of the doubt about all."""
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
    """A probability or a quantile gets runs at the edge of its event, for as long as a better fit
    there is what it lacks. Everything else gets drawn points, shared among the terms as in MLMC.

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
        source = Source(fitted.result, fitted.terms.levels, runs, fitted.terms.used)
        each = [Standing(it, source, self.outputs, self.chooses) for it in self.requests]
        waiting = sorted((it for it in each if it.excess > 1), key=lambda it: -it.excess)
        if not waiting and forecaster.goal.confirm:
            waiting = self._unconfirmed(each, forecaster)
        if not waiting:
            return stopped(runs, "tolerance", "Every interval is within its tolerance.")
        hopeful = [it for it in waiting if not self._out_of_reach(it, forecaster)]
        if number >= _MOST_ROUNDS or not hopeful:
            reason = f"The tolerance of {waiting[0].request.name} is out of reach. Loosen it."
            return stopped(runs, "unreachable", reason)
        standing = next((it for it in hopeful if it.wants_edge_runs(runs)), None)
        if standing and (planned := self._at_edge(standing, forecaster)):
            return planned
        sizes, forecast = _drawn_sizes(hopeful[0], forecaster)
        reason = f"Narrowing the interval of {hopeful[0].request.name}"
        return as_round(forecaster, Decision(reason, None, fitted.terms.used, sizes, forecast))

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
        source = Source(fitted.result, fitted.terms.levels, earlier, fitted.terms.used)
        return [it for it in each if it.has_moved_since(source)]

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
        reason = f"Running at the edge of the event of {standing.request.name}"
        return at_points(forecaster, x, used, terms, reason)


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
