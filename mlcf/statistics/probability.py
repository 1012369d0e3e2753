"""The probability of an event."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from mlcf.core import constants
from mlcf.core.errors import Diagnostic
from mlcf.core.runs import TINY, Floats
from mlcf.statistics.events import Event
from mlcf.statistics.functional import Outcomes, TailFunctional, Transform, clopper_pearson
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.quadrature import Quadrature
from mlcf.statistics.route import Analysis
from mlcf.statistics.statistic import Bounds, fixed

# Where the error model itself may be wrong, an error is given the tails of this Student's t.
HEAVY_TAIL = 3


class Probability(TailFunctional):
    """The chance of an event.

    The outcome is its margin, in units of the outputs' spread. With a `sign` of −1 it is that of
    the opposite event, so that it is always positive on the rarer side.
    """

    is_chance = True
    limits = (0, 1)

    def __init__(self, predictive: Predictive, places: Mapping[str, int], event: Event) -> None:
        super().__init__(predictive, places)
        spreads = predictive.runs[0].after[:, self.columns].std(axis=0)
        self.event, self._spreads, self.sign = event, np.where(spreads > 0, spreads, 1), 1
        outputs, weights = predictive.glance
        if weights @ (self.outcomes(outputs[:, self.columns])[:, 0] > 0) > 0.5:
            self.sign = -1

    def outcomes(self, outputs: Floats) -> Floats:
        margins = self.event.margin(outputs * self.unit, self.names, self._spreads * self.unit)
        return self.sign * margins[:, None]

    def value(self, outcomes: Outcomes) -> Floats:
        return _of_event(self.sign, np.array([self.chance(outcomes)]))

    def influence(self, outcomes: Outcomes) -> Transform:
        return lambda margins: (margins > 0).astype(float)

    def link(self, outcomes: Outcomes, mean: Floats) -> Transform:
        return partial(_of_event, self.sign)

    def margin(self, outcomes: Outcomes) -> Transform:
        return lambda margins: margins

    def chance(self, outcomes: Outcomes) -> float:
        return outcomes.mean(outcomes.values > 0).clip(0, 1).item()

    def edge(self, outcomes: Outcomes) -> Event:
        return self.event

    def at(self, nodes: Quadrature) -> tuple[Floats, Floats]:
        """Return the margin at each node, and the size of its error."""
        sizes = np.sqrt((nodes.sizes[..., self.columns] ** 2).sum(axis=0)) / self._spreads
        return self.outcomes(nodes.values[:, self.columns])[:, 0], sizes.max(axis=1) + TINY

    def fallback(self, analysis: Analysis) -> Bounds:
        """The drawn runs bound it. With none, any node may be on the wrong side of the edge,
        and the bound is no lower than the surrogate is trusted beyond its runs."""
        runs = analysis.runs
        if runs.count:
            return partial(_by_count, runs.mean(runs.values > 0), runs.count, self.sign)
        margins, sizes = self.at(analysis.nodes)
        with np.errstate(over="ignore"):
            wrong = analysis.nodes.weights @ special.stdtr(HEAVY_TAIL, -np.abs(margins) / sizes)
        most = analysis.mean + wrong + 3 / analysis.nodes.effective
        if not analysis.reached:
            most = np.maximum(most, constants.LEAST_EXPECTED_RUNS / len(runs.values))
        return partial(fixed, *_of_event(self.sign, np.array([[0], most.clip(max=1)])))

    def warnings(self, analysis: Analysis) -> list[str]:
        if analysis.resolved:
            return []
        most = _of_event(self.sign, np.ravel(analysis.bounds(0.95))).max()
        side = "in" if self.sign > 0 else "outside"
        text = (
            f"Too few runs lie {side} this event to resolve it. They show only that the chance of"
            f" being {side} it is below {most:.2g}. A campaign with a `relative_tolerance` for this"
            " probability would put runs at its edge."
        )
        return [Diagnostic("unresolved-tail", text)]


def _of_event(sign: int, chance: Floats) -> Floats:
    return chance if sign > 0 else 1 - chance


def _by_count(inside: Floats, trials: float, sign: int, confidence: float) -> Floats:
    return _of_event(sign, clopper_pearson(inside, trials, confidence))
