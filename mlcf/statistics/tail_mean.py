"""The mean of the outcomes above a quantile, which is also called CVaR or expected shortfall."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from mlcf.core.runs import Floats
from mlcf.statistics.functional import Functional, Outcomes, Transform
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.quantile import Quantile
from mlcf.statistics.route import Analysis
from mlcf.statistics.statistic import Bounds


class TailMean(Quantile):
    """The mean above the quantile q at `p`: q + E[(Y − q)₊] / (1 − p).

    Rockafellar and Uryasev (2000), doi:10.21314/JOR.2000.038. The true q makes this least, so a
    small error in q has no influence.
    """

    is_chance = False
    noun = "tail mean"

    def __init__(self, predictive: Predictive, places: Mapping[str, int], p: float) -> None:
        super().__init__(predictive, places, p)
        self.sign, self.tail = 1, 1 - p

    def value(self, outcomes: Outcomes) -> Floats:
        excess = outcomes.mean(self.influence(outcomes)(outcomes.values))
        return self.unit * (self.threshold(outcomes) + np.maximum(excess, 0))

    def influence(self, outcomes: Outcomes) -> Transform:
        at = self.threshold(outcomes)
        return lambda values: np.maximum(values - at, 0) / self.tail

    def link(self, outcomes: Outcomes, mean: Floats) -> Transform:
        return Functional.link(self, outcomes, mean)

    def fallback(self, analysis: Analysis) -> Bounds:
        """It is at least the quantile, and no number of runs bounds it from above."""
        return partial(_unbounded_above, super().fallback(analysis))


def _unbounded_above(bounds: Bounds, confidence: float) -> Floats:
    lower = np.min(bounds(confidence), axis=0)
    return np.array([lower, np.full_like(lower, np.inf)])
