"""The one route from the surrogate to any statistic and its interval.

docs/method.md states the model, the estimator and the interval, with the symbols used here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from mlcf.core import constants
from mlcf.core.estimate import Estimate
from mlcf.core.runs import TINY, Floats
from mlcf.statistics.functional import Functional, Outcomes, TailFunctional, Transform
from mlcf.statistics.quadrature import Quadrature
from mlcf.statistics.statistic import KNOWN, Bounds, Statistic, fixed

# Each drawn run is compared with at most so many draws of its own prediction's error.
_MOST_COPIES = 32
# A slope is taken over at least this share of the outputs' spread, so that some anchors have one.
_LEAST_STEP = 0.15
# A correction leaves at least a tenth of a chance or a variance, so it never makes one negative.
_LARGEST_CORRECTION = 0.9
_ROUNDING = 1e-11


def statistic(functional: Functional) -> Statistic:
    """The statistic of a single outcome, with its interval and its warnings."""
    analysis = Analysis(functional, _nodes_for(functional))
    value, terms = float(analysis.value[0]), len(functional.predictive.runs)
    bounds, warnings = partial(_only, analysis.bounds), functional.warnings(analysis)
    parts = analysis.variances[: terms + 1, 0]
    if not isinstance(functional, TailFunctional):
        return Statistic(value, bounds, warnings, parts)
    edge, chance = functional.edge(analysis.outcomes), functional.chance(analysis.outcomes)
    return Statistic(value, bounds, warnings, parts, edge, chance)


def _nodes_for(functional: Functional) -> Quadrature:
    """A tail that is rare among a few nodes gets importance sampling."""
    predictive = functional.predictive
    if not isinstance(functional, TailFunctional) or not predictive.can_sample_importance:
        return predictive.nodes

    def outcomes_of(outputs: Floats, weights: Floats) -> Outcomes:
        return Outcomes(functional.outcomes(outputs[:, functional.columns]), weights[:, None])

    def margin(outputs: Floats, weights: Floats) -> Floats:
        outcomes = outcomes_of(outputs, weights)
        return functional.margin(outcomes)(outcomes.values)[:, 0]

    if functional.chance(outcomes_of(*predictive.glance)) >= constants.RARE:
        return predictive.nodes
    return predictive.towards(margin, predictive.effort.rare, predictive.seed)[1]


class _Term:
    """One term's error, drawn at the nodes and at its drawn runs. All are outcomes.

    before, after  at the nodes, without the error and with it. Its size is capped here.
    pair           at the nodes, with two independent errors of the full size.
    actual, drawn  at the runs, with their residuals, and with several errors in place of each.
    """

    def __init__(self, analysis: Analysis, number: int, outputs: Floats) -> None:
        functional, nodes, random = analysis.functional, analysis.nodes, analysis.random
        predictive, columns, of = functional.predictive, functional.columns, functional.outcomes
        self._functional, self._nodes, self._number = functional, nodes, number
        runs, errors = predictive.runs[number], predictive.errors[number]
        pool = errors.standard[:, columns]
        self._sizes, count = nodes.sizes[number][:, columns], len(nodes.weights)
        donors = random.integers(len(pool), size=(2, count))
        self.outputs = outputs + errors.capped(self._sizes, columns) * pool[donors[0]]
        self.before, self.after = of(outputs), of(self.outputs)
        self.pair = [of(outputs + self._sizes * pool[each]) for each in donors]
        self._by_donor = sparse.csc_array(
            (nodes.weights, donors[0], np.arange(count + 1)), shape=(len(pool), count)
        )
        rows = np.flatnonzero(runs.weights)
        self.count, self.shares = runs.drawn, runs.shares[rows]
        self.copies = int(np.clip(4 * count // max(len(rows), 1), 1, _MOST_COPIES))
        sizes = errors.capped(errors.at_runs[rows][:, columns], columns)
        moves = sizes * pool[random.integers(len(pool), size=(self.copies, len(rows)))]
        self.actual = of(runs.after[rows][:, columns])
        self.drawn = of((runs.before[rows][:, columns] + moves).reshape(-1, len(columns)))
        self.dof = errors.dof[columns].min()

    def correction(self, influence: Transform) -> tuple[Floats, Floats]:
        """Return the weight λ that the runs' correction deserves, and that correction."""
        misfits = self._misfits(influence)
        bias, of_runs = self._moments(influence, misfits)
        weight = bias**2 / np.maximum(bias**2 + of_runs, TINY)
        return weight * (self.count > 0), self.shares @ misfits

    def variance(self, influence: Transform, weight: Floats) -> Floats:
        """The variance of the influence's mean that is due to this term."""
        misfits, functional = self._misfits(influence), self._functional
        bias, of_runs = self._moments(influence, misfits)
        bias = np.maximum(bias, self._seen_bias(misfits))
        of_process = self._coherence(influence) * bias**2 + self._of_donors(influence)
        optimism = functional.predictive.optimism[self._number, functional.columns].max()
        return optimism * ((1 - weight) ** 2 * of_process + weight**2 * of_runs)

    def _misfits(self, influence: Transform) -> Floats:
        """(runs, m) the influence of each drawn run, less what was predicted of it."""
        actual = influence(self.actual)
        return actual - influence(self.drawn).reshape(self.copies, *actual.shape).mean(axis=0)

    def _seen_bias(self, misfits: Floats) -> Floats:
        """B as the drawn runs show it, which may refute the error model."""
        return self.shares @ np.abs(misfits)

    def _moments(self, influence: Transform, misfits: Floats) -> tuple[Floats, Floats]:
        """Return the bias B if all errors pushed one way, and the variance of the correction."""
        gaps = np.abs(influence(self.pair[0]) - influence(self.pair[1])) / np.sqrt(2)
        seen = self.shares @ (misfits - self.shares @ misfits) ** 2
        scatter = np.maximum(self._nodes.weights @ gaps**2, seen)
        return self._nodes.weights @ gaps, scatter / max(self.count - 1, 1)

    def _coherence(self, influence: Transform) -> Floats | float:
        """The factor κρ on B², as the process says how far errors of either sign cancel.

        They cancel no better than in the term's mean, whose error is calibrated. Without a
        process, they are not taken to cancel at all.
        """
        nodes, functional = self._nodes, self._functional
        least = functional.predictive.coherence[self._number, functional.columns].max()
        if (correlation := nodes.correlations[self._number]) is None:
            return 1.0
        outputs = nodes.values[nodes.anchors][:, functional.columns]
        weights, sizes = nodes.weights[nodes.anchors] + TINY, self._sizes[nodes.anchors]
        spread = np.sqrt(np.average((outputs - np.average(outputs, 0, weights)) ** 2, 0, weights))
        steps = np.maximum(sizes, _LEAST_STEP * spread) + TINY
        up, down = (influence(functional.outcomes(outputs + step)) for step in (steps, -steps))
        pulls = (up - down) * (weights * (sizes / steps).max(axis=1))[:, None]
        total = np.abs(pulls).sum(axis=0)
        pulls /= np.maximum(total, TINY)
        shares = np.where(total > 0, (pulls * (correlation @ pulls)).sum(axis=0), 1)
        return constants.STATISTIC_PROCESS * np.maximum(shares, least)

    def _of_donors(self, influence: Transform) -> Floats:
        """The variance from knowing the error's shape only by these residuals, as for noise."""
        moves = self._by_donor @ (influence(self.after) - influence(self.before))
        return np.asarray(len(moves) * moves.var(axis=0))


class Analysis:
    """The estimates of a functional's m outcomes on these nodes.

    The estimator is the augmented one of Robins, Rotnitzky and Zhao (1994),
    doi:10.1080/01621459.1994.10476818, with its correction shrunk where the runs know little.

    outcomes   their estimated distribution.
    value      (m,) the statistic of that distribution.
    mean       (m,) the mean of its influence.
    variances  (parts, m) of that mean: the nodes', each term's, and then what no run can show.
    """

    def __init__(self, functional: Functional, nodes: Quadrature) -> None:
        self.functional, self.nodes, self.random = functional, nodes, np.random.default_rng(0)
        outputs, terms = nodes.values[:, functional.columns], dict[int, _Term]()
        for number in range(int(nodes.of_runs), len(nodes.sizes)):
            terms[number] = _Term(self, number, outputs)
            outputs = terms[number].outputs
        predicted = Outcomes(functional.outcomes(outputs), nodes.weights[:, None], nodes.effective)
        self.outcomes, weights = self._corrected(predicted, terms)
        self.value = functional.value(self.outcomes)
        self.influence = influence = functional.influence(self.outcomes)
        self.mean = self.outcomes.mean(influence(self.outcomes.values)).clip(0, self._ceiling)
        parts: list[tuple[Floats | float, Floats | float]]
        parts = [self._of_nodes(influence(predicted.values))]
        for number in range(len(functional.predictive.runs)):
            term = terms.get(number)
            parts.append((term.variance(influence, weights[number]), term.dof) if term else (0, 1))
        parts += [(variance, KNOWN) for variance in (*self._unseen_jumps(), *self._unpaired())]
        self.variances, self._dofs = (
            np.array([np.broadcast_to(part, self.mean.shape) for part in column], dtype=float)
            for column in zip(*parts, strict=True)
        )
        # Unbounded influences lie mostly in tails, where the surrogate and its nodes know least.
        # Noise is averaged by the runs themselves, and needs no allowance.
        self._inflation = 1.0
        if not (functional.is_chance or functional.predictive.repeats_differ):
            noise = functional.predictive.noise[functional.columns].min()
            self._inflation += (constants.UNBOUNDED_INFLUENCE - 1) * (1 - noise**2)

    @cached_property
    def runs(self) -> Outcomes:
        """The first term's runs, with weights that add up to the effective number of drawn ones."""
        functional, first = self.functional, self.functional.predictive.runs[0]
        values = functional.outcomes(first.after[:, functional.columns])
        return Outcomes(values, first.weights[:, None], first.drawn)

    @property
    def reached(self) -> bool:
        """Whether any run lies in the tail."""
        functional = self.functional
        assert isinstance(functional, TailFunctional)
        each = [runs.after[:, functional.columns] for runs in functional.predictive.runs]
        margins = functional.margin(self.outcomes)(functional.outcomes(np.vstack(each)))
        return bool((margins > 0).any())

    @cached_property
    def resolved(self) -> bool:
        """Whether a tail is known well enough for more than a bound."""
        functional, predictive = self.functional, self.functional.predictive
        if not isinstance(functional, TailFunctional) or self.nodes.exact:
            return True
        most = constants.RESOLVED_ERROR
        if not self.reached:
            expected = len(self.runs.values) * functional.chance(self.outcomes)
            most = constants.RESOLVED_ERROR_BEYOND * (expected >= constants.LEAST_EXPECTED_RUNS)
        return bool(predictive.bounded and np.sqrt(self.variances.sum()) < most * self.mean[0])

    @cached_property
    def bounds(self) -> Bounds:
        """The function from a confidence to the (2, m) ends of the intervals."""
        functional = self.functional
        if not functional.predictive.bounded:
            return partial(fixed, *np.outer(functional.limits, np.ones_like(self.mean)))
        estimate = Estimate.from_parts(self.mean, self._inflation * self.variances, self._dofs)
        link, fallback = functional.link(self.outcomes, self.mean), None
        if isinstance(functional, TailFunctional) and not self.resolved:
            fallback = functional.fallback(self)
        return _Interval(estimate, self._ceiling, link, fallback)

    @property
    def _ceiling(self) -> float:
        return 1 if self.functional.is_chance else np.inf

    def _corrected(
        self, predicted: Outcomes, terms: dict[int, _Term]
    ) -> tuple[Outcomes, dict[int, Floats]]:
        """Add each drawn run's outcome and take off its prediction's, both with the weight λ."""
        influence = self.functional.influence(predicted)
        mean = predicted.mean(influence(predicted.values))
        corrections = {number: term.correction(influence) for number, term in terms.items()}
        shift = sum((weight * size for weight, size in corrections.values()), np.zeros_like(mean))
        room = _LARGEST_CORRECTION * np.where(shift < 0, mean, self._ceiling - mean)
        allowed = np.minimum(room, np.abs(shift)) / np.maximum(np.abs(shift), TINY) + (shift == 0)
        weights = {number: weight * allowed for number, (weight, _) in corrections.items()}
        if not any(term.count for term in terms.values()):
            return predicted, weights
        values, masses = [predicted.values], [predicted.weights * np.ones_like(mean)]
        for number, term in terms.items():
            mass = np.outer(term.shares, weights[number])
            values += [term.actual, term.drawn]
            masses += [mass, np.tile(-mass / term.copies, (term.copies, 1))]
        return Outcomes(np.vstack(values), np.vstack(masses), predicted.count), weights

    def _of_nodes(self, influences: Floats) -> tuple[Floats, Floats | float]:
        """Return the variance of the average over the nodes, and its degrees of freedom."""
        nodes, mean = self.nodes, self.mean
        dof: Floats | float = np.clip(nodes.effective - 1, 1, KNOWN)
        if self.functional.is_chance:
            single = mean * (1 - mean)
        else:
            single = nodes.weights @ (squares := (influences - mean) ** 2)
            # A sample variance has n / (kurtosis − 1), if allowance is made for an unseen tail.
            excess = nodes.weights @ (squares / np.maximum(single, TINY) - 1) ** 2
            dof = np.maximum(dof / np.maximum(excess, 1), 1)
        variance = nodes.variance(influences, single) + (_ROUNDING * mean) ** 2
        return variance, nodes.blocks - 1 if nodes.blocks > 1 else dof

    def _unseen_jumps(self) -> Iterator[Floats]:
        """A term that has shown too few of the output's jumps may have missed one in its runs."""
        functional = self.functional
        for runs in () if self.nodes.exact else functional.predictive.runs:
            if runs.quiet[functional.columns].any():
                jump = np.ptp(self.influence(self.runs.values), axis=0)
                yield (jump / len(runs.after)) ** 2

    def _unpaired(self) -> Iterator[Floats]:
        """Errors of terms with no points in common may add or cancel, for all that is known."""
        functional, nodes = self.functional, self.nodes
        outputs, sizes = nodes.values[:, functional.columns], nodes.sizes[..., functional.columns]
        for number, own in enumerate(sizes):
            if not functional.predictive.runs[number].paired:
                coarser = np.sqrt((sizes[:number] ** 2).sum(axis=0))
                if nodes.of_runs:
                    coarser = np.hypot(
                        coarser, functional.predictive.errors[0].typical[functional.columns]
                    )
                normal = self.random.standard_normal((len(outputs), 1))
                moved = (outputs + (coarser + sign * own) * normal for sign in (1, -1))
                along, against = (self.influence(functional.outcomes(each)) for each in moved)
                yield (nodes.weights @ (along - against) / 4) ** 2


@dataclass(frozen=True)
class _Interval:
    """Wilson's interval for the influence's mean, taken through the link to the statistic."""

    estimate: Estimate
    ceiling: float
    link: Transform
    fallback: Bounds | None

    def __call__(self, confidence: float) -> Floats:
        means = wilson(self.estimate.mean, self.estimate.half_width(confidence), self.ceiling)
        ends = [self.link(mean) for mean in means]
        ends += [] if self.fallback is None else list(self.fallback(confidence))
        return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


def wilson(mean: Floats, half: Floats, ceiling: float) -> Floats:
    """The means μ within `half` of this one, if the variance grows as μ (1 − μ / ceiling).

    Wilson (1927), doi:10.1080/01621459.1927.10502953.
    """
    ratio = half**2 / np.maximum(mean * (1 - mean / ceiling), 1e-100)
    far = mean + ratio / 2 + np.hypot(half, ratio / 2)
    lower, upper = mean * (mean / np.maximum(far, TINY)), far / (1 + ratio / ceiling)
    return np.array([lower, upper.clip(mean, ceiling)])


def _only(bounds: Bounds, confidence: float) -> Floats:
    return np.asarray(bounds(confidence))[:, 0]
