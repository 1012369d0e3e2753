"""The standard deviation."""

from __future__ import annotations

from functools import partial

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.estimate import effective_count
from mlcf.core.runs import Floats
from mlcf.statistics.functional import Functional, Outcomes, Transform
from mlcf.statistics.route import Analysis

# A heavy tail is suspected if fewer runs than this carry an error of more than this share.
_FEW_CARRIERS, _LARGE_ERROR = 3, 0.2


class StandardDeviation(Functional):
    """The root of the mean squared distance from the mean."""

    limits = (0, np.inf)

    def value(self, outcomes: Outcomes) -> Floats:
        return _root(self.unit, outcomes.mean(self.influence(outcomes)(outcomes.values)))

    def influence(self, outcomes: Outcomes) -> Transform:
        first = outcomes.values[0]
        centre = first + outcomes.mean(outcomes.values - first)
        bessel = 1 / (1 - 1 / max(outcomes.count, 2))
        return lambda values: bessel * (values - centre) ** 2

    def link(self, outcomes: Outcomes, mean: Floats) -> Transform:
        return partial(_root, self.unit)

    def warnings(self, analysis: Analysis) -> list[str]:
        values = analysis.runs.values
        if not self.predictive.bounded:
            text = "A level has a single run, so the standard deviation's error is unknown."
            return [Diagnostic("single-point", text)]
        if not np.ptp(values) and not analysis.nodes.exact:
            text = (
                f"The output is the same in all {len(values):,} runs. It may still differ with a"
                f" chance of up to {min(3 / len(values), 1):.2g}."
            )
            return [Diagnostic("constant-output", text)]
        carriers = effective_count(analysis.influence(values) ** 2)[0]
        rough = np.sqrt(analysis.variances[:2].sum()) > _LARGE_ERROR * analysis.mean[0]
        if rough and carriers < _FEW_CARRIERS < len(values) / 8:
            text = (
                "The standard deviation rests on a few extreme runs. The output may have a heavy"
                " tail, and a larger spread than the interval allows."
            )
            return [Diagnostic("heavy-tail", text)]
        return []


def _root(unit: Floats, variance: Floats) -> Floats:
    return unit * np.sqrt(np.maximum(variance, 0))
