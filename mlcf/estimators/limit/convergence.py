"""One output's limit, with a wider interval where its last levels converge badly."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from mlcf.core.runs import Floats
from mlcf.estimators.limit.extrapolation import Extrapolation, seen_order
from mlcf.estimators.limit.hypotheses import LEAST_ORDER
from mlcf.estimators.limit.ladder import NORMAL_QUANTILE, Differences
from mlcf.estimators.limit.refinement import Scale

Fault = Literal["stalled", "oscillating", "sudden"]

# Standard errors by which a difference must exceed zero to have a sign.
_CLEAR = 3
# A difference that falls at a higher order than the one before did, by this factor and within
# these limits, is more likely small by accident.
_STEEPER, _SUDDEN_ORDERS = 1.25, (4.8, 8)
# The share of a correction below which the hypotheses are too few to bound its error.
_UNRESOLVED = 1e-4
# The least half-width of levels that are not converging, in units of their last difference.
_STALLED_WIDTH = 5
# The slowest order of common methods, and how many of the last differences may rule it out.
_SLOW, _TESTED = 0.5, 3


class Convergence:
    """`scales` are at the levels of the `differences`. `sampled` is the half-width of the finest
    level's mean. All figures are in the output's own unit."""

    def __init__(self, differences: Differences, scales: Sequence[Scale], sampled: float) -> None:
        self.differences, self._sampled, self._unit = differences, sampled, differences.unit
        self._model = Extrapolation(differences.values, differences.covariance, scales)
        self.scale, self.strays = self._model.scale, self._model.strays
        self._logs, self._order_unit = scales[self.scale].logs, scales[self.scale].unit
        self.clear = np.abs(differences.values) > _CLEAR * differences.errors
        self.fault, least = self._faults()
        self._least = max(least, _UNRESOLVED * abs(self.correction), self._if_slow())

    @property
    def correction(self) -> float:
        """What to add to the finest level's estimated mean.

        The model also takes off what it holds to be the noise of the last differences. That must
        not turn the correction round, as a few skewed values understate a difference and its error.
        """
        median = self._model.correction.median
        return median * self._unit if median * self._model.bias.median > 0 else 0.0

    @cached_property
    def half_width(self) -> float:
        """For sampling and discretisation together."""
        # The finest mean's own interval is the estimator's, and extrapolation only adds to it.
        own = NORMAL_QUANTILE**2 * self.differences.covariance[-1, -1]
        added = np.sqrt(max(self._model.correction.half_width**2 - own, 0)) * self._unit
        return float(np.hypot(self._sampled, max(added, self._least)))

    @property
    def bias(self) -> tuple[float, float]:
        """The exact model's mean less the finest level's, and the half-width of that."""
        bias = self._model.bias
        return bias.median * self._unit, max(bias.half_width * self._unit, self._least)

    @cached_property
    def discretisation(self) -> float:
        """The part of the half-width that further runs at these levels would not remove."""
        left = self._model.correction.half_width**2 - self._model.sampling_part
        most = self.half_width * np.sqrt(1 - (self._sampled / (self.half_width or 1)) ** 2)
        return max(min(np.sqrt(max(left, 0)) * self._unit, self.bias[1], most), self._least)

    @property
    def step_order(self) -> float:
        """The order in the step of the likeliest scale, or 1 where the levels show none."""
        return self._model.order if self.fault is None else 1.0

    @property
    def order(self) -> float:
        """In the first setting. NaN unless two differences are clear, and converge."""
        known = self.fault is None and self.clear.sum() > 1
        return self._model.order * self._order_unit if known else np.nan

    @property
    def regular(self) -> bool:
        return self.fault is None and self._model.erratic < 0.5

    @property
    def blame(self) -> Floats:
        """(terms,) each term's share in the sampling error that extrapolation adds."""
        sources = self.differences.sources
        moved = self._model.gradient @ sources[:-1]
        added = np.maximum(moved * (moved + 2 * sources[-1]), 0)
        return added / added.sum() if added.any() else np.full(len(added), 1 / len(added))

    def _if_slow(self) -> float:
        """How far off the correction is if the levels converge slowly, unless they rule that out.

        Noisy differences fit any order, and the average over orders would then decide by its prior.
        """
        values = self.differences.values[-_TESTED:]
        count = len(values)
        noise = self.differences.covariance[-count - 1 : -1, -count - 1 : -1]
        root = np.linalg.cholesky(noise * (1 + 1e-9 * np.eye(count)))
        errors = np.exp(_SLOW * (self._logs - self._logs[-1]))[-count - 1 :]
        shape, seen = np.linalg.solve(root, np.column_stack([-np.diff(errors), values])).T
        left = shape @ seen / (shape @ shape)
        if np.sum((seen - left * shape) ** 2) > special.chdtri(count - 1, 0.05):
            return 0.0
        return abs(left * self._unit - self.correction) + self._unit / np.sqrt(shape @ shape)

    def _faults(self) -> tuple[Fault | None, float]:
        """What is wrong with the last levels, and the least half-width that they then allow."""
        values, errors, logs = self.differences.values, self.differences.errors, self._logs
        sizes = np.abs(values)
        if self.clear[-1]:
            kindest = sizes[-2:] + np.array([2, -2]) * errors[-2:]
            if seen_order(kindest, logs) <= LEAST_ORDER:
                return "stalled", _STALLED_WIDTH * sizes[-1] * self._unit
        # Two meshes can share an error, as when a jump is rounded to the same point by both.
        if len(earlier := np.flatnonzero(self.clear[:-1])):
            last = earlier[-1]
            pair = sizes[last : last + 2] + np.array([0, 2]) * errors[last : last + 2]
            before = seen_order(sizes[: last + 1], logs[: last + 2])
            if seen_order(pair, logs[: last + 3]) > np.clip(_STEEPER * before, *_SUDDEN_ORDERS):
                return "sudden", sizes[last] * np.exp(logs[-1] - logs[last + 1]) * self._unit
        if self.clear[-2:].all() and values[-1] * values[-2] < 0:
            return "oscillating", sizes[-1] * self._unit
        return None, 0.0
