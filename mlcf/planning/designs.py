"""The target of a campaign with design variables: runs go where they decide the choice.

With nothing to optimise, they go where the fit is least sure over all the designs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mlcf.core.runs import TINY, Floats, Integers
from mlcf.designs.search import Choice, Figure, Search
from mlcf.designs.space import Designed
from mlcf.designs.statement import Criterion, check_names
from mlcf.designs.what_if import means_under
from mlcf.inputs.designs import entropy
from mlcf.planning.batch import as_round, at_points, stopped
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import Decision, Goal, Round, fewest_runs, wanted_half_width
from mlcf.planning.target import Target
from mlcf.statistics.requests import Request
from mlcf.statistics.result import requested
from mlcf.statistics.source import Source
from mlcf.surrogates.kriging import one_thread

_PILOT_SHARE = 0.35
# A round adds this share to the cost, and at least the cost of so many runs of the finest level.
_GROWTH, _SURVEY_GROWTH, _LEAST_BATCH = 0.15, 0.5, 4
# Runs at the design must have tested the fit before it is believed.
_LEAST_CHOSEN = 8
_MOST_ROUNDS, _MOST_CHOSEN = 24, 128
_CANDIDATES, _SURVEYED = 384, 8
# The optimistic search takes each figure this far towards the better end of its interval.
_HOPE = -0.75
_NUGGET = 1e-6
_STREAM = 23


@dataclass(frozen=True)
class Question:
    """A figure at a design: nodes, their `chances` of deciding it, and its error's importance."""

    x: Floats
    chances: Floats
    columns: list[int]
    importance: float


@dataclass(frozen=True)
class DesignTarget(Target):
    """Tolerances hold at the best design; with no `criteria`, at an even sample of designs.

    criteria  the objective and the limits, if there is something to optimise.
    requests  the campaign's statistics.
    outputs   their names, once any run has given them.
    """

    space: Designed
    criteria: Sequence[Criterion]
    requests: Sequence[Request]
    outputs: Sequence[str]

    @property
    def _names(self) -> list[str]:
        """A curve's scores have no names, and so go by their numbers."""
        return [name or f"{column}" for column, name in enumerate(self.outputs)]

    def pilot(self, forecaster: Forecaster, number: int) -> Round | None:
        if forecaster.runs.succeeded.any():
            check_names(self.criteria, self.requests, [*filter(None, self.outputs)])
        return super().pilot(forecaster, number)

    def pilot_sizes(self, goal: Goal, costs: Floats) -> Integers:
        """Enough for a trend at the finest level, and for its curvature at the first."""
        d = self.space.dimension
        sizes = (d + 3) * np.minimum(np.sqrt(costs[-1] / costs), 4)
        sizes[0] = max(sizes[0], 2 * d + 6)
        if goal.budget is not None and goal.costs is not None:
            sizes *= min(_PILOT_SHARE * goal.budget / (sizes @ costs), 1)
        sizes = np.maximum(sizes, fewest_runs(goal)).astype(np.int64)
        return np.maximum.accumulate(sizes[::-1])[::-1]

    def step(self, forecaster: Forecaster, number: int) -> Round:
        runs, goal = forecaster.runs, forecaster.goal
        seed = entropy(goal.seed, _STREAM, len(runs)) % 2**32
        if self.criteria:
            designs, questions, decided = self._towards_optimum(forecaster, seed)
            reason = "Running where the choice of design is decided"
        else:
            designs, questions, decided = self.space.spread(_SURVEYED), [], True
            reason = "Running where the fit is least sure among the designs"
        lacking = self._beyond_tolerance(forecaster, designs) if decided else []
        tested = np.count_nonzero(runs.points.design == "chosen") >= _LEAST_CHOSEN
        aims = self.criteria or goal.has_tolerance or any(asked.steers for asked in self.requests)
        if aims and decided and not lacking and (tested or not goal.confirm):
            what = "The best design is known" if self.criteria else "Every design is known"
            return stopped(runs, "tolerance", f"{what} to within the tolerance.")
        if number >= _MOST_ROUNDS and np.isinf(forecaster.budget):
            reason = "The tolerance is out of reach. Loosen it, or state a `budget`."
            return stopped(runs, "unreachable", reason)
        if not self.criteria:
            designs = self.space.spread(2 * _SURVEYED, seed)
        if lacking or not self.criteria:
            questions = self._survey(forecaster, lacking, designs, seed)
        return self._answering(forecaster, questions, number, seed, reason)

    def _towards_optimum(
        self, forecaster: Forecaster, seed: int
    ) -> tuple[Floats, list[Question], bool]:
        """Give the safe design, what is in doubt, and whether no other could be much better."""
        search = Search(forecaster.fitted.result.fit, self.criteria, self.outputs, seed)
        likely, hoped = search.best(0), search.best(_HOPE, starts=2)
        safe = search.near(likely.design, 1, likely.figures)
        allowed = float(wanted_half_width(forecaster.goal, safe.losses[0])) / 2
        if not allowed or self.criteria[0].kind != "mean":
            allowed = search.negligible(safe)
        best = search.losses(hoped.design[None], _HOPE, safe.figures[:1])[0, 0]
        # The safe design may be the likely one only because no other is safer.
        shortfall = np.max(safe.losses[1:] / search.scales[1:], initial=0) * search.scales[0]
        decided = safe.losses[0] + shortfall - best <= allowed
        if not search.meets(likely):
            decided = search.is_hopeless(likely.design) and search.is_hopeless(hoped.design)
        # A hopeful design is worth runs only while enough are left to make it safe.
        hope = 1 - forecaster.spent / forecaster.budget
        questions = [*_deciding(search, likely, 1), *_deciding(search, hoped, hope)]
        return safe.design[None], questions, decided

    def _beyond_tolerance(self, forecaster: Forecaster, designs: Floats) -> list[Criterion]:
        """List the figures that miss their tolerance at the first design at which any does."""
        fitted, steering = forecaster.fitted, [asked for asked in self.requests if asked.steers]
        if not (steering or forecaster.goal.has_tolerance):
            return []
        source = Source(fitted.result, fitted.terms.levels, fitted.terms.coarser)
        lacking: list[Criterion] = []
        for design in designs:
            measure = self.space.given(design)
            if forecaster.goal.has_tolerance:
                means = means_under(fitted.result.fit, measure)
                here = replace(fitted.result, **vars(means))
                wide = means.half_width() > forecaster.allowed_for(here)
                lacking += [Criterion(self._names[j]) for j in np.flatnonzero(wide)]
            there = source.under(measure)
            for request in steering:
                if requested(there, request, self.outputs).excess(request) > 1:
                    lacking.append(Criterion(request.name, request))
            if lacking:
                break
        return lacking

    def _survey(
        self, forecaster: Forecaster, lacking: list[Criterion], designs: Floats, seed: int
    ) -> list[Question]:
        """Ask about the figures that lack their tolerance, or else about all, at these designs."""
        criteria = lacking or [
            *(Criterion(request.name, request) for request in self.requests),
            *(Criterion(name) for name in self._names[:_SURVEYED]),
        ]
        search = Search(forecaster.fitted.result.fit, criteria, self._names, seed)
        questions = []
        for design in designs:
            figures = search.focused(design, 0, search.figures)
            for figure, (seen,) in zip(
                figures, search.outcomes(design[None], figures), strict=True
            ):
                questions.append(_question(search, figure, design, *seen))
        return questions

    def _answering(
        self, forecaster: Forecaster, questions: list[Question], number: int, seed: int, reason: str
    ) -> Round:
        """Share a round's cost among the terms, and give each the points that tell it most."""
        fit, used = forecaster.fitted.result.fit, forecaster.fitted.terms.used
        random = np.random.default_rng(seed)
        importance = np.array([question.importance for question in questions]) + TINY
        importance = (importance / importance.max()) ** 2
        offers = random.multinomial(_CANDIDATES, np.sqrt(importance) / np.sqrt(importance).sum())
        x, weights, shares = [], [], np.zeros(len(used))
        for question, count, weight in zip(questions, offers, importance, strict=True):
            if not count:
                continue
            x.append(question.x[random.choice(len(question.x), count, p=question.chances)])
            with one_thread():
                points = fit.located(x[-1])
                sizes = np.array([p.variances(points).mean() + p.noise for p in fit.processes])
            scales = np.minimum(fit.scales[:, question.columns], 1e50) ** 2
            parts = sizes * scales.sum(axis=1) + TINY
            parts *= [special.stdtrit(np.median(p.dof), 0.975) ** 2 for p in fit.processes]
            shares += weight * parts / parts.sum()
            weights += [weight * parts / parts.sum() / sizes / count] * count
        counts = _counts(forecaster, shares, _GROWTH if self.criteria else _SURVEY_GROWTH, number)
        if counts.sum() > _MOST_CHOSEN and not self.criteria:
            sizes = forecaster.tally.nested(used)[0] + np.cumsum(counts[::-1])[::-1]
            return as_round(
                forecaster, Decision("Drawing points among the designs", None, used, sizes)
            )
        runs = forecaster.runs
        picked, terms = _most_telling(forecaster, np.vstack(x), np.array(weights), counts)
        if len(picked):
            return at_points(forecaster, picked, used, terms, reason)
        if counts.any():
            return stopped(runs, "tolerance", "Every point that would tell more has been run.")
        spent = f"{forecaster.spent:.4g} of {forecaster.budget:.4g}"
        return stopped(runs, "budget", f"The budget is spent: {spent}.")


def _beyond(distance: Floats | float, error: Floats | float) -> Floats:
    """The chance of an error of this size, with a heavy tail, as the error model may be wrong."""
    with np.errstate(over="ignore"):
        return special.stdtr(3, -2 * np.abs(distance) / error)


def _deciding(search: Search, choice: Choice, importance: float) -> list[Question]:
    """Ask about each figure at a design. The largest error there gets this `importance`."""
    questions, sizes = [], []
    each = search.outcomes(choice.design[None], choice.figures)
    for figure, (seen,), scale in zip(choice.figures, each, search.scales, strict=True):
        guess = figure.loss(seen[0], 0 * seen[1])
        error = abs(figure.loss(*seen) - guess) + TINY
        # A limit matters as far as the design may be beyond it.
        doubt = 1 if figure is choice.figures[0] else 2 * _beyond(min(guess, 0), error)
        questions.append(_question(search, figure, choice.design, *seen))
        sizes.append(float(doubt * error / scale) + TINY)
    pairs = zip(questions, sizes, strict=True)
    return [replace(asked, importance=importance * size / max(sizes)) for asked, size in pairs]


def _question(
    search: Search, figure: Figure, design: Floats, outcomes: Floats, errors: Floats
) -> Question:
    """A quantile is decided by the nodes that may be on its other side."""
    influence = figure.influence(outcomes)
    chances = np.abs(influence) + TINY
    importance = chances @ errors
    if figure.criterion.kind in ("probability", "quantile"):
        crossing = figure.nodes.weights * _beyond(outcomes - influence @ outcomes, errors + TINY)
        chances = chances + crossing / max(crossing.sum(), TINY)
    if figure.criterion.kind != "probability":
        importance /= figure.spreads[0]
    x = search.space.placed(figure.nodes.x, design)
    return Question(x, chances / chances.sum(), figure.columns, float(importance))


def _counts(forecaster: Forecaster, shares: Floats, growth: float, number: int) -> Integers:
    """Give each term's new points, supposing that its error falls as one over their number."""
    sizes = forecaster.fitted.sizes
    costs = np.cumsum(forecaster.costs[list(forecaster.fitted.terms.used)])
    if np.isfinite(forecaster.budget):
        # A large budget is spent in few rounds all the same.
        rounds = max(_MOST_ROUNDS / 2 - number, 1)
        growth = max(growth, (forecaster.budget / forecaster.spent) ** (1 / rounds) - 1)
    left = max(growth * forecaster.spent, _LEAST_BATCH * costs[-1])
    left = forecaster.left if forecaster.left < 1.5 * left else left
    counts = np.zeros(len(sizes), dtype=np.int64)
    while True:
        now = sizes + np.cumsum(counts[::-1])[::-1]
        gains = np.cumsum(shares * sizes**2 / now**3) / costs
        # No term more than doubles before the fit has been seen again.
        gains = np.where((costs <= left) & (now < 2 * sizes + _LEAST_BATCH), gains, -1)
        if gains[term := int(gains.argmax())] < 0 or (counts.any() and gains[term] == 0):
            return counts
        counts[term], left = counts[term] + 1, left - costs[term]


def _most_telling(
    forecaster: Forecaster, x: Floats, weights: Floats, counts: Integers
) -> tuple[Floats, Integers]:
    """Pick in turn the point whose run would cut the weighted variance at all of `x` the most.

    A point whose run failed counts as known, so that its neighbours are not asked for again.
    """
    fit, runs = forecaster.fitted.result.fit, forecaster.runs
    failed = runs.points.x[runs.failed.any(axis=1)][-_MOST_CHOSEN:]
    x, which = np.unique(x, axis=0, return_inverse=True)
    weights = np.array([np.bincount(which, column) for column in weights.T])
    taken = fit.located(x).matches(fit.located(runs.points.x))[0] & fit.inputs.repeatable
    points = fit.located(np.vstack([x, failed]))
    picks, terms = list[int](), list[int]()
    for term in np.flatnonzero(counts)[::-1].tolist():
        with one_thread():
            left = fit.processes[term].covariance(points)
        noise = fit.processes[term].noise + _NUGGET * left.diagonal()
        known = [*range(len(x), len(points)), *picks]
        for turn in range(len(known) + min(counts[term], int((~taken).sum()))):
            variances = np.abs(left.diagonal()) + noise
            if turn < len(known):
                pick = known[turn]
            else:
                gains = weights[term] @ left[: len(x), : len(x)] ** 2 / variances[: len(x)]
                pick = int(np.where(taken, -1, gains).argmax())
                taken[pick] = True
                picks.append(pick)
                terms.append(term)
            left = left - np.outer(left[pick], left[pick] / variances[pick])
    return x[picks], np.array(terms, dtype=np.int64)
