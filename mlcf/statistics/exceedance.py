"""The chance that a margin exceeds a threshold: the basis of probabilities and quantiles.

The fit sorts the inputs into two strata, in the event and out of it, and nodes give their
sizes. Each term in turn then moves a share of either stratum to the other. That share has a beta
prior, centred on what the error model expects, and the term's drawn runs update it. With a good
fit few runs move and the prior decides. With a poor one the runs do, and the result is the plain
share of runs in the event, stratified.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from mlcf.core.runs import TINY, Floats
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.quadrature import Quadrature
from mlcf.statistics.statistic import KNOWN, half_width

# The prior's shape. A fit that errs the same way along the whole edge of the event, by a normal
# amount, gives 0.47. Errors that average out along the edge give more, so this is the worst case.
_SHAPE = 0.5
# Runs within twice their residual of the edge pin the fit down there, and so cut the edge into
# stretches whose errors are independent.
_NEAR, _RUNS_TO_A_STRETCH, _MOST_STRETCHES = 2, 8, 5
# A tail is unresolved if its standard error is a larger share of it than this.
_MOST_ERROR = 0.5
# One that holds no run needs a far better fit, and to be likely enough for this part of a run.
_MOST_ERROR_BEYOND, _LEAST_EXPECTED = 0.1, 0.05
_ROUNDING = 1e-11


class Tail:
    """The weight of the values above any threshold."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        order = np.argsort(values)
        self.values = values[order]
        self._above = np.append(np.cumsum(weights[order][::-1])[::-1], 0)

    def __call__(self, thresholds: Floats) -> Floats:
        return self._above[np.searchsorted(self.values, thresholds, side="right")]

    def threshold(self, weight: float) -> float:
        """The least value with no more than this weight above it."""
        return float(self.values[np.argmax(self._above[1:] <= weight)])


class _Moves:
    """Between the strata, from margins before and after a term's error."""

    def __init__(self, before: Floats, after: Floats, weights: Floats, total: float) -> None:
        self.before, self.after = Tail(before, weights), Tail(after, weights)
        self._both, self.total = Tail(np.minimum(before, after), weights), total

    def __call__(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """The (2, m) weights that leave the event and that enter it, and those of their strata."""
        before, after, both = (it(thresholds) for it in (self.before, self.after, self._both))
        moved = np.maximum([before - both, after - both], 0)
        return moved, np.maximum([before, self.total - before], moved)


@dataclass(frozen=True)
class _Term:
    """expected, seen  the moves under the error model, and among the drawn runs.
    near            these tails differ by the chosen runs that are within their error of the edge.
    """

    expected: _Moves
    seen: _Moves
    near: tuple[Tail, Tail]
    dof: float
    quiet: bool

    def rates(self, thresholds: Floats) -> tuple[Floats, Floats, Floats]:
        """The (2, m) shares that leave and enter the event, their variances, and (m,) dofs."""
        (moved, strata), (counts, runs) = self.expected(thresholds), self.seen(thresholds)
        # The prior gives way to two runs that contradict it, and to jumps not yet seen.
        least = (np.maximum(counts - 1, 0) + self.quiet) / (2 * runs + 1)
        prior = np.maximum(moved / np.maximum(strata, TINY), least)
        prior = np.minimum(prior, 1 - np.maximum(runs - counts - 1, 0) / (2 * runs + 1))
        near = self.near[0](thresholds) - self.near[1](thresholds)
        stretches = np.minimum(near / _RUNS_TO_A_STRETCH, _MOST_STRETCHES - 1)
        # That holds only for a sharp edge. Once drawn runs are expected to move, they decide.
        sharp = np.maximum(1 - (prior * runs).sum(axis=0), 0)
        shape = _SHAPE * (1 + sharp * stretches)
        weight = shape / np.maximum(np.minimum(prior, 1 - prior), 1e-100)
        rates = (weight * prior + counts) / (weight + runs)
        return rates, rates * (1 - rates) / (weight + runs + 1), self.dof + counts.sum(axis=0)


@dataclass(frozen=True)
class Chance:
    """At each of m thresholds: the (m,) mean, and (parts, m) variances with their dofs."""

    mean: Floats
    variances: Floats
    dofs: Floats

    def interval(self, confidence: float) -> Floats:
        """Of the beta distribution with these moments, widened as Student's t is."""
        variance = self.variances.sum(axis=0)
        half = half_width(self.variances, self.dofs, confidence)
        tail = special.ndtr(-half / np.sqrt(np.maximum(variance, TINY)))
        mean = self.mean.clip(1e-100, 1 - 1e-15)
        size = np.maximum(mean * (1 - mean) / np.maximum(variance, 1e-200) - 1, 0.1)
        a, b = (np.minimum(size * share, 1e7) for share in (mean, 1 - mean))
        skewed = [special.betaincinv(a, b, tail), special.betainccinv(a, b, tail)]
        symmetric = [self.mean - half, self.mean + half]
        ends = np.where((np.maximum(a, b) < 1e7) & (variance > 0), skewed, symmetric)
        lower, upper = self.mean * (1 - _ROUNDING), np.minimum(self.mean * (1 + _ROUNDING), 1)
        return np.array([ends[0].clip(0, lower), ends[1].clip(upper, 1)])


class Exceedance:
    """`margin` takes (n, k) outputs to (n,) numbers, and uses only the `columns`."""

    def __init__(
        self,
        predictive: Predictive,
        nodes: Quadrature,
        margin: Callable[[Floats], Floats],
        columns: list[int],
    ) -> None:
        random, first = np.random.default_rng(0), predictive.runs[0]
        values, self._nodes = nodes.values[:, columns], _without_values(nodes)
        # Leaving a run out moves a flat fit away from it, which would sort the runs into strata
        # by their own values. A little noise in both predictions drowns that.
        blur = np.sqrt((first.residuals[:, columns] ** 2).mean(axis=0) / len(first.before))
        shifts = blur * random.standard_normal((len(first.before), len(columns)))
        if nodes.points is first.points:
            values = values + shifts
        elif not nodes.exact:
            values = values + blur * random.standard_normal(values.shape)
        margins = margin(values)
        self._fitted = [Tail(margins[part], nodes.weights[part]) for part in nodes.parts]
        self._grain = Tail(margins, nodes.weights**2) if nodes.blocks > 1 else None
        self._terms: list[_Term] = []
        self._unpaired: list[tuple[Tail, Tail]] = []
        # Each error comes with both signs: the model gives its size, and the runs its direction.
        sized = nodes.sizes.shape[1]
        start = np.tile(values[:sized], (2, 1))
        weights = np.tile(nodes.weights[:sized] * len(values) / (2 * sized), 2)
        values, size = start, np.zeros_like(start)
        for runs, model, sizes in zip(
            predictive.runs, predictive.errors, nodes.sizes, strict=False
        ):
            donors = random.integers(len(model.standard), size=sized)
            standard = model.standard[:, columns][donors] * random.choice([-1, 1], (sized, 1))
            standard, own = np.vstack([standard, -standard]), np.tile(sizes[:, columns], (2, 1))
            moved = values + own * standard
            expected = _Moves(margin(values), margin(moved), weights, 1.0)
            before = runs.before[:, columns] + (shifts if runs is first else 0)
            seen = _Moves(margin(before), margin(runs.after[:, columns]), runs.weights, runs.drawn)
            guessed, actual = margin(runs.before[:, columns]), margin(runs.after[:, columns])
            reach, chosen = _NEAR * np.abs(actual - guessed), 1.0 * (runs.weights == 0)
            near = Tail(guessed + reach, chosen), Tail(guessed - reach, chosen)
            quiet = bool(runs.quiet[columns].any())
            self._terms.append(_Term(expected, seen, near, model.dof, quiet))
            if not runs.paired:
                noise = random.standard_normal((len(start), 1))
                along, against = (margin(start + (size + it) * noise) for it in (own, -own))
                self._unpaired.append((Tail(along, weights), Tail(against, weights)))
            values, size = moved, np.hypot(size, own)
        self._runs = Tail(margin(first.after[:, columns]), first.weights)
        self._furthest = max(margin(runs.after[:, columns]).max() for runs in predictive.runs)
        self._count, self._drawn = len(first.before), first.drawn
        self.exact, self.bounded = nodes.exact, predictive.bounded

    def thresholds(self) -> Floats:
        """The margins at which the chance may change, in order."""
        tails = [
            *self._fitted,
            self._runs,
            *(it.after for term in self._terms for it in (term.expected, term.seen)),
        ]
        return np.unique(np.concatenate([tail.values for tail in tails]))

    def at(self, thresholds: Floats) -> Chance:
        sums = np.array([tail(thresholds) for tail in self._fitted])
        mean = sums.sum(axis=0).clip(0, 1)
        variances, dofs = [self._nodes.error(sums, mean * (1 - mean))], [self._nodes.dof + 0 * mean]
        if self._grain is not None:
            # Blocks may agree exactly, and the sum still be off by the weight of a point.
            variances[0] += (self._grain(thresholds) / np.maximum(mean, TINY)) ** 2 / 4
        for term in self._terms:
            rates, doubts, dof = term.rates(thresholds)
            sizes = np.array([mean, 1 - mean])
            own = ((sizes**2 + np.sum(variances, axis=0)) * doubts).sum(axis=0)
            variances = [*(it * (1 - rates.sum(axis=0)) ** 2 for it in variances), own]
            dofs.append(dof)
            mean = (mean * (1 - rates[0]) + (1 - mean) * rates[1]).clip(0, 1)
        for along, against in self._unpaired:
            # Errors of terms with no points in common may add or cancel, for all that is known.
            variances.append(((along(thresholds) - against(thresholds)) / 4) ** 2)
            dofs.append(np.full(len(mean), KNOWN))
        return Chance(mean, np.array(variances), np.array(dofs))

    def parts(self, threshold: float) -> Floats:
        """The variance that is due to the nodes, and to each term."""
        return self.at(np.array([threshold])).variances[: len(self._terms) + 1, 0]

    def resolves(self, threshold: float, chance: float) -> bool:
        """Whether a tail of this chance is known well enough for more than a bound."""
        if self.exact:
            return True
        error = np.sqrt(self.at(np.array([threshold])).variances.sum())
        if self._furthest > threshold:
            return bool(self.bounded and error <= _MOST_ERROR * chance)
        near = self._count * chance >= _LEAST_EXPECTED
        return bool(self.bounded and near and error <= _MOST_ERROR_BEYOND * chance)

    def interval(self, thresholds: Floats, confidence: float, resolved: bool) -> Floats:
        """(2, m). An unresolved tail's holds Clopper and Pearson's, which needs no fit."""
        if not self.bounded:
            return np.array([[0.0], [1.0]]) + 0 * thresholds
        lower, upper = self.at(thresholds).interval(confidence)
        if not resolved:
            inside, tail = self._runs(thresholds), (1 - confidence) / 2
            outside = self._drawn - inside
            least = special.betaincinv(np.maximum(inside, 1e-9), outside + 1, tail)
            most = special.betainccinv(inside + 1, np.maximum(outside, 1e-9), tail)
            lower, upper = np.minimum(lower, least * (inside > 0)), np.maximum(upper, most)
        return np.array([lower, upper])


def _without_values(nodes: Quadrature) -> Quadrature:
    """All that its `error` needs, so that a statistic is small to keep."""
    none = np.empty(0)
    return Quadrature(nodes.points[np.arange(0)], none, none, none, nodes.blocks, nodes.effective)
