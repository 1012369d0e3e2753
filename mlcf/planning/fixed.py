"""The target of the fixed rules: a pilot of disjoint terms, then sizes from its statistics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.core.runs import ANY_TERM, Floats, Integers, Points, Runs
from mlcf.inference.combination import terms
from mlcf.inference.norms import rkhs_norm
from mlcf.inputs.kinds import input_model
from mlcf.planning.allocation import mlcf_sizes, mlmc_sizes, term_costs
from mlcf.planning.forecast import MOST_RUNS, Forecaster
from mlcf.planning.goal import ROUNDING, Decision, Round, spent
from mlcf.planning.stopping import at_tolerance
from mlcf.planning.target import PILOT_ATTEMPTS, Target


@dataclass(frozen=True)
class PilotStatistics:
    """The variance and the RKHS norm of each term f_l − f_{l−1}, as (terms, outputs).

    The norms are NaN for inputs that have no density. An output of extreme scale is in the unit of
    `Runs.rescaled`.
    """

    variances: Floats
    norms: Floats


def pilot_statistics(runs: Runs, inputs: Any, **estimator_options: Any) -> PilotStatistics:
    """`runs` has points set aside for each term, run at its level and at the one below."""
    chain, model = terms(runs.rescaled()[0]), input_model(inputs)
    by_level = dict(zip(chain.used, chain.levels, strict=True))
    variances, norms = [], []
    for term in range(runs.tried.shape[1]):
        if term not in by_level or len(by_level[term].values) < 2:
            raise CampaignError(
                f"Fewer than two pilot points of term {term} succeeded, so its variance is "
                "unknown. Fix the failing runs, or raise `plan.pilot`."
            )
        level = by_level[term]
        variances.append(np.atleast_1d(np.var(level.values, axis=0, ddof=1)))
        norms.append(
            np.atleast_1d(rkhs_norm(level, model, **estimator_options))
            if model.marginals is None or model.densities
            else np.full_like(variances[-1], np.nan)
        )
    sizes = np.array([len(level.values) for level in chain.levels])
    return PilotStatistics(
        np.array(variances), _raised(np.array(norms), np.array(variances), sizes)
    )


def _raised(norms: Floats, variances: Floats, sizes: Integers) -> Floats:
    """A norm from a few points is far too low, as it is that of the smoothest interpolant.

    So no term with fewer points is taken to be smoother, for its spread, than the largest.
    """
    spreads, largest = np.sqrt(variances), np.argmax(sizes)
    roughness = norms[largest] / np.where(spreads[largest] > 0, spreads[largest], np.inf)
    return np.maximum(norms, roughness * spreads * (sizes < sizes[largest])[:, None])


_MOST_ROUNDS_FOR_A_BUDGET = 5
_POINTS_FOR_STATISTICS = 500
# A share of the budget that is not worth a further round.
_LEAST_REST = 0.02
# The least and the most by which one round towards a tolerance multiplies the cost.
_GROWTH = (1.2, 8.0)


@dataclass(frozen=True)
class Rule:
    """`name` is "mlcf" or "mlmc"; `pilot` has the points of each term; `smoothness` is τ.

    An infinitely smooth kernel has no τ, and is given the dimension: each term's variance then
    falls as n⁻³. With τ = 1 and many inputs, the theorem would size the terms as if no fit gained.
    """

    name: str
    pilot: Sequence[int]
    smoothness: float | None
    dimension: int

    def sizes(
        self, statistics: PilotStatistics, costs: Floats, budget: float, minimum: Integers
    ) -> Integers:
        """The points of each term, where `costs` are those of one point."""
        if self.name == "mlmc":
            sizes = mlmc_sizes(statistics.variances, costs, budget, minimum)
        else:
            shape = (self.dimension, self.smoothness or self.dimension)
            sizes = mlcf_sizes(statistics.norms, costs, budget, *shape, minimum)
        return np.array(sizes)

    @property
    def rate(self) -> float:
        """The variance is taken to fall as the cost to this power, or faster."""
        return 1.0 if self.name == "mlmc" else 1 + 2 * (self.smoothness or 1) / self.dimension


@dataclass(frozen=True)
class _Growth:
    """`more` has the points to add to each term. The rest is as in a `Round`."""

    more: Integers
    stop: str | None
    reason: str
    forecast: float | None = None
    mean: Floats | None = None
    half_width: Floats | None = None
    figures: dict[str, Floats | Integers] = field(default_factory=dict)
    unconfirmed: bool = False


@dataclass(frozen=True)
class FixedTarget(Target):
    """`draw(known, term, count)` gives a term's next points."""

    rule: Rule
    draw: Callable[[Points, int, int], Points]

    def pilot(self, forecaster: Forecaster, number: int) -> None:
        """The paper's pilot has disjoint terms, as all its runs do, so `step` makes it."""

    def step(self, forecaster: Forecaster, number: int) -> Round:
        runs, growth = forecaster.runs, self._growth(forecaster, number)
        points, held = runs.points, runs.tried.copy()
        # A term first takes its points that lack a run, and then new ones.
        for term, count in enumerate(growth.more.tolist()):
            own = slice(max(term - 1, 0), term + 1)
            rows = np.flatnonzero((points.term == term) & ~held[:, own].all(axis=1))
            rows = rows[np.argsort(~held[rows].any(axis=1), kind="stable")][:count]
            held[rows, own] = True
            if count > len(rows):
                new = self.draw(points, term, count - len(rows))
                points, held = Points.join([points, new]), np.pad(held, ((0, len(new)), (0, 0)))
                held[len(held) - len(new) :, own] = True
        held[: len(runs)] &= ~runs.tried
        return Round(
            points[len(runs) :],
            held,
            growth.stop,
            growth.forecast,
            growth.reason,
            growth.mean,
            growth.half_width,
            {"new_points": growth.more, **growth.figures},
            unconfirmed=growth.unconfirmed,
        )

    def _growth(self, forecaster: Forecaster, number: int) -> _Growth:
        runs, goal = forecaster.runs, forecaster.goal
        have = np.array([len(_rows(runs, term)) for term in range(goal.levels)])
        nothing = np.zeros_like(have)
        missing = np.maximum(np.asarray(self.rule.pilot) - have, 0)
        if goal.costs is None:
            return _Growth(np.maximum(missing, have == 0), None, "A pilot measures the terms.")
        costs = np.array(term_costs(goal.costs))
        left = np.inf if goal.budget is None else goal.budget * (1 + ROUNDING) - spent(runs, goal)
        halves, completing = _half_done(runs, goal.costs)
        if number == 0 and halves.any() and completing <= left:
            return _Growth(halves, None, "Points that have one run of their pair get the other.")
        if number == 0 or (have.min() < 2 and number < PILOT_ATTEMPTS):
            for more in (missing, np.maximum(2 - have, 0)):
                if more.any() and more @ costs <= left:
                    return _Growth(more, None, "A pilot measures the terms.")
        if have.min() < 2 and np.maximum(2 - have, 0) @ costs > left:
            return _Growth(nothing, "budget", "The budget cannot pay for two points of every term.")
        crumb = number > 1 and goal.budget is not None and left <= _LEAST_REST * goal.budget
        if not goal.has_tolerance and (crumb or number >= _MOST_ROUNDS_FOR_A_BUDGET):
            return _Growth(nothing, "budget", "The budget is spent.")
        return self._after_pilot(forecaster, number, have, costs, 0 if crumb else max(left, 0))

    def _after_pilot(
        self, forecaster: Forecaster, number: int, have: Integers, costs: Floats, left: float
    ) -> _Growth:
        """The terms `have` these points, at these `costs` each, and `left` may be spent."""
        runs, goal, rule = forecaster.runs, forecaster.goal, self.rule
        statistics = term_statistics(runs, forecaster.inputs, **forecaster.options)
        done = _Growth(
            np.zeros_like(have),
            "budget",
            "The budget is spent.",
            mean=forecaster.fitted.result.mean,
            half_width=forecaster.fitted.half_width,
            figures={"term_variances": statistics.variances.T, "term_norms": statistics.norms.T},
        )
        worth = float(have @ costs)
        # Costs that only a pilot has measured are too rough to spend the whole budget by.
        further = left / (2 if goal.measured and number < 2 else 1)
        if goal.has_tolerance:
            if decided := at_tolerance(forecaster, number):
                more = _confirming_points(decided, forecaster, costs, left)
                if more.any():
                    return replace(done, more=more, stop=None, reason=f"{decided.reason}.")
                return (
                    replace(
                        done,
                        stop=decided.stop,
                        reason=decided.reason,
                        unconfirmed=decided.unconfirmed,
                    )
                    if decided.stop
                    else done
                )
            half_width, allowed = forecaster.curves.half_width, forecaster.allowed
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                excess = np.max((half_width / allowed)[half_width > allowed])
                factor = float(excess ** (2 / rule.rate))
            done = replace(done, forecast=spent(runs, goal) + worth * (factor - 1))
            if goal.budget is None and number > 1 and have.max() * factor > MOST_RUNS:
                reason = f"The tolerance would take a cost of about {done.forecast:.2g}."
                return replace(done, stop="unreachable", reason=reason)
            further = min(further, max(worth * (np.clip(1.1 * factor, *_GROWTH) - 1), costs.sum()))

        sizes = rule.sizes(statistics, costs, worth + further / (1 + 2 * ROUNDING), have)
        more = np.maximum(np.minimum(sizes, MOST_RUNS) - have, 0)
        if not (more.any() and left):
            return done
        whose = "MLMC's rule" if rule.name == "mlmc" else "The MLCF theorem"
        reason = f"{whose} gives the terms {', '.join(map(str, have + more))} points."
        return replace(done, more=more, stop=None, reason=reason)


def _confirming_points(
    decided: Decision, forecaster: Forecaster, costs: Floats, left: float
) -> Integers:
    """The further points of each term that the stopping rule asks for, as far as `left` goes."""
    more = np.zeros(len(costs), dtype=np.int64)
    if decided.sizes is not None:
        more[list(decided.used)] = decided.sizes - forecaster.tally.nested(decided.used)[0]
    more = np.maximum(more, 0)
    return more if more @ costs <= left else (more * left / (more @ costs)).astype(np.int64)


def term_statistics(runs: Runs, inputs: Any, **options: Any) -> PilotStatistics:
    """Of the first points that serve each term."""
    chosen = [_rows(runs, term)[:_POINTS_FOR_STATISTICS] for term in range(runs.tried.shape[1])]
    first = runs[np.concatenate(chosen)]
    terms = np.repeat(np.arange(len(chosen)), [len(rows) for rows in chosen])
    points: Points = replace(first.points, term=terms)
    return pilot_statistics(replace(first, points=points), inputs, **options)


def _half_done(runs: Runs, costs: Sequence[float]) -> tuple[Integers, float]:
    """The points of each term that lack one of their two runs, and the cost of those runs."""
    counts, cost = np.zeros(len(costs), dtype=np.int64), 0.0
    for term in range(1, len(costs)):
        pairs = runs.tried[runs.points.term == term, term - 1 : term + 1]
        lacking = ~pairs[pairs.sum(axis=1) == 1]
        counts[term] = len(lacking)
        cost += float(lacking.sum(axis=0) @ np.asarray(costs[term - 1 : term + 1]))
    return counts, cost


def _rows(runs: Runs, term: int) -> Integers:
    paired = runs.succeeded[:, max(term - 1, 0) : term + 1].all(axis=1)
    return np.flatnonzero(paired & np.isin(runs.points.term, (term, ANY_TERM)))
