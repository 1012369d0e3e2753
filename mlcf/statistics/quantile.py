"""A quantile: the threshold that is exceeded with a given chance."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import TINY, Floats
from mlcf.statistics.events import Comparison
from mlcf.statistics.functional import Outcomes, TailFunctional, Transform, clopper_pearson
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.route import Analysis
from mlcf.statistics.statistic import Bounds, fixed

_ROUNDING = 1e-9
# An interval keeps the thresholds at these changes of the tail's log-odds, which are 2% apart.
_STEPS = np.geomspace(1e-6, 30, 800)
_SHIFTS = np.concatenate([-_STEPS[::-1], [0], _STEPS])


class Quantile(TailFunctional):
    """The least value that an output stays at or below with probability `p`.

    Its interval is that of the chance of exceeding it, taken through the distribution function.
    Woodruff (1952), doi:10.1080/01621459.1952.10483443.

    sign, tail  the outcome is the output times the sign, and exceeds the quantile with this chance.
    """

    is_chance = True
    noun = "quantile"

    def __init__(self, predictive: Predictive, places: Mapping[str, int], p: float) -> None:
        super().__init__(predictive, places)
        self.p = p
        self.sign, self.tail = (1, 1 - p) if p >= 0.5 else (-1, p)

    def outcomes(self, outputs: Floats) -> Floats:
        return self.sign * outputs

    def threshold(self, outcomes: Outcomes) -> Floats:
        """(m,) the quantile as an outcome."""
        return outcomes.exceeded(self._untied)[0]

    def value(self, outcomes: Outcomes) -> Floats:
        return self.sign * self.unit * self.threshold(outcomes)

    def influence(self, outcomes: Outcomes) -> Transform:
        """An outcome at the threshold counts in part, so that the mean is the tail's chance."""
        at = self.threshold(outcomes)
        above, tied = (
            outcomes.mean(rows) for rows in (outcomes.values > at, outcomes.values == at)
        )
        part = np.clip((self.tail - above) / np.maximum(tied, TINY), 0, 1)
        return lambda values: np.where(values == at, part, values > at)

    def link(self, outcomes: Outcomes, mean: Floats) -> Transform:
        chances = special.expit(special.logit(self._untied) - _SHIFTS)
        return partial(_looked_up, self.sign * self.unit * outcomes.exceeded(chances), mean)

    def margin(self, outcomes: Outcomes) -> Transform:
        return partial(np.add, -self.threshold(outcomes))

    def chance(self, outcomes: Outcomes) -> float:
        return self.tail

    def edge(self, outcomes: Outcomes) -> Comparison:
        return Comparison(self.names[0], (self.sign * self.unit * self.threshold(outcomes)).item())

    def fallback(self, analysis: Analysis) -> Bounds:
        runs = analysis.runs
        if not runs.count:
            return partial(fixed, analysis.value, analysis.value + self.sign * np.inf)
        order = np.argsort(-runs.values[:, 0])
        values, counts = runs.values[order, 0], np.append(0, runs.weights[order, 0].cumsum())
        return partial(_by_order, values, counts, self._untied, self.sign * self.unit)

    def warnings(self, analysis: Analysis) -> list[str]:
        # The runs alone pin down a quantile that falls on a value which many of them share.
        if analysis.resolved or np.equal(*self.fallback(analysis)(0.95)).all():
            return []
        lower, upper = np.ravel(analysis.bounds(0.95))
        bound = f"at least {lower:.4g}" if self.sign > 0 else f"at most {upper:.4g}"
        text = (
            f"Too few runs reach the {100 * self.p:.10g}% {self.noun} to resolve it"
            + (f". They show only that it is {bound}" if self.predictive.bounded else "")
            + f". A campaign with a `tolerance` for this {self.noun} would put runs there."
        )
        return [Diagnostic("unresolved-tail", text)]

    @property
    def _untied(self) -> float:
        """The two tails break a tie in opposite ways, so that both give the least such value."""
        return self.tail * (1 + self.sign * _ROUNDING)


def _looked_up(thresholds: Floats, centre: Floats, mean: Floats) -> Floats:
    """If the estimated threshold is exceeded with the chance `mean`, the quantile lies here."""
    odds = special.logit(np.clip([mean, centre], 1e-100, 1 - 1e-15))
    rows = np.interp(odds[0] - odds[1], _SHIFTS, np.arange(len(_SHIFTS))).round().astype(int)
    return thresholds[rows, np.arange(len(rows))]


def _by_order(
    values: Floats, counts: Floats, tail: float, scale: Floats, confidence: float
) -> Floats:
    """The order statistics between which the quantile lies, whatever the distribution.

    The runs' `values` descend, and `counts` has the effective number before each, and in all.
    """
    least, most = clopper_pearson(counts, counts[-1], confidence)
    padded = np.concatenate([[np.inf], values, [-np.inf]])
    return np.outer(padded[[(least <= tail).sum(), (most <= tail).sum()]], scale)
