"""The exact model's mean, extrapolated over the levels."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Runs
from mlcf.inference.combination import Terms, estimate_runs
from mlcf.inference.estimate import Means, term_correlations, term_loadings
from mlcf.inference.extrapolation import LEAST_ORDER, Extrapolation, seen_order
from mlcf.inference.models import term_rows
from mlcf.inference.refinement import FEWEST_LEVELS, Scale

NORMAL_QUANTILE = float(special.ndtri(0.975))
# Ratios of a level's range to the next one's: wild if the next has settled, or in any case.
_SETTLED, _WILD, _WILD_ANYWHERE = 2, 5, 1000
# Of the mean. Sums over many cells or steps lose a few digits.
_ROUNDING = 2e-15


def up_to_finest_run(runs: Runs) -> Runs:
    """Without the finest levels, as far as they have fewer than two successful runs."""
    ran = np.flatnonzero(runs.succeeded.sum(axis=0) > 1)
    return first_levels(runs, int(ran[-1]) + 1) if len(ran) else runs


def first_levels(runs: Runs, count: int) -> Runs:
    return Runs(runs.points, runs.values[:, :count], runs.tried[:, :count])


def ladder(runs: Runs) -> tuple[int, ...]:
    """All the levels that two points or more join to the next finer one, but for wild first ones.

    The estimate of one level's mean may skip levels. Extrapolation needs each one's difference.
    """
    runs = runs.rescaled()[0]
    succeeded, found = runs.succeeded, list[int]()
    for level in reversed(range(succeeded.shape[1])):
        pair = (level, found[0]) if found else (None, level)
        if term_rows(succeeded, runs.points.term, *pair).sum() > 1:
            found.insert(0, level)
    first = max(min(_after_wild(runs, found), len(found) - FEWEST_LEVELS), 0)
    if first and term_rows(succeeded, runs.points.term, None, found[first]).sum() > 1:
        return tuple(found[first:])
    return tuple(found)


def _after_wild(runs: Runs, levels: list[int]) -> int:
    """The position after the last level that varies far more than the next, as if unstable.

    An output that is all error shrinks so at every level, but never settles.
    """
    ratios, succeeded = [], runs.succeeded
    for pair in itertools.pairwise(levels):
        coarse, fine = np.ptp(runs.values[succeeded[:, pair].all(axis=1)][:, pair], axis=0)
        ratios.append(np.divide(coarse, fine, out=np.ones_like(fine), where=fine > 0))
    for position in reversed(range(len(ratios))):
        settles = position + 1 < len(ratios) and ratios[position + 1] < _SETTLED
        if (ratios[position] > np.where(settles, _WILD, _WILD_ANYWHERE)).any():
            return position + 1
    return 0


@dataclass(frozen=True)
class Differences:
    """Of one output, in its `unit`. Errors are scaled so that 1.96 of them are a 95% interval.

    values      (n,) between the means of n + 1 levels.
    covariance  (n + 1, n + 1) of their errors and, last, of the finest mean's.
    sources     (n + 1, terms) the part in each of those errors of each term's own error.
    """

    values: Floats
    covariance: Floats
    sources: Floats
    unit: float

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance)[:-1])


def differences(result: Means) -> list[Differences | None]:
    """For each output of a fit of a ladder's terms; None where an error is unbounded."""
    fits, samples = result.fit.fits, result.fit.samples
    loadings, correlations = term_loadings(fits), term_correlations(samples, fits)
    means, dofs = np.array([fit.mean for fit in fits]), np.array([fit.dof for fit in fits])
    errors = np.sqrt([fit.variance for fit in fits]) * special.stdtrit(dofs, 0.975)
    # A few points overstate a correlation, and with it how much two errors cancel.
    doubt = min(map(len, samples)) ** -2.0
    found: list[Differences | None] = []
    for output in result.fitted_columns:
        if not np.isfinite(errors[:, output]).all():
            found.append(None)
            continue
        sources = loadings[:, :, output] * errors[:, output] / NORMAL_QUANTILE
        sources, values = np.vstack([sources[1:], sources.sum(axis=0)]), means[1:, output]
        rounding = _ROUNDING * np.abs(np.cumsum(means[:, output])[[*range(1, len(fits)), -1]])
        size = max(np.abs(values).max(), np.abs(sources).max(), rounding.max())
        # An output that is always 0 gets the unit 0, and so no error.
        unit, size = float(size * result.fit.unit[output]), size or 1.0
        sources, rounding = sources / size, np.maximum(rounding / size, 1e-50)
        spectrum, directions = np.linalg.eigh(correlations[:, :, output])
        between = (directions * np.maximum(spectrum, doubt)) @ directions.T
        covariance = sources @ between @ sources.T + np.diag(rounding**2)
        found.append(Differences(values / size, covariance, sources, unit))
    return found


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


# The error of an extrapolation has about the tails of Student's t with these degrees of freedom.
_DEGREES = 3.0


@dataclass(frozen=True)
class Limit:
    """finest   the estimate of the finest level's mean.
    levels   those that the extrapolation is over.
    outputs  how each converges; None if there are too few levels or runs to tell.
    mean, half_width, discretisation  (outputs,) as in `Convergence`.
    """

    finest: Means
    levels: tuple[int, ...]
    outputs: list[Convergence | None]
    mean: Floats
    half_width: Floats
    discretisation: Floats

    @classmethod
    def of(cls, fitted: Means, levels: tuple[int, ...], scales: Sequence[Scale]) -> Limit:
        """From a fit whose terms are those of the `levels`."""
        sampled, scales = _half_width(fitted), [scale.at(levels) for scale in scales]
        each = differences(fitted) if len(levels) >= FEWEST_LEVELS else [None] * len(sampled)
        outputs = [
            Convergence(it, scales, own) if it else None
            for it, own in zip(each, sampled, strict=True)
        ]
        figures = [
            (it.correction, it.half_width, it.discretisation) if it else (0, np.inf, np.inf)
            for it in outputs
        ]
        correction, half_width, discretisation = np.array(figures).T
        return cls(fitted, levels, outputs, fitted.mean + correction, half_width, discretisation)

    @property
    def sampling(self) -> Floats:
        with np.errstate(invalid="ignore"):
            share = np.sqrt(np.maximum(1 - (self.discretisation / self.half_width) ** 2, 0))
        return np.where(np.isfinite(share), self.half_width * share, _half_width(self.finest))

    @cached_property
    def result(self) -> Means:
        """`finest`, with the exact model's mean and interval. Its terms and its fit stay."""
        result = self.finest
        with np.errstate(invalid="ignore"):
            own = np.nan_to_num((self.discretisation / self.half_width) ** 2)
        shares = np.vstack([result._shares * (1 - own), own])
        dofs = np.vstack([result._dofs, np.full_like(own, _DEGREES)])
        ones = replace(result, mean=0 * own, std_error=1 + 0 * own, _shares=shares, _dofs=dofs)
        errors = self.half_width / _half_width(ones)
        return replace(ones, mean=self.mean, std_error=errors, extrapolated=True)

    def on(self, other: Means) -> Limit:
        """Where another fit knows the finest level's mean better, that mean less the bias."""
        bias, doubt = np.array([it.bias if it else (0, np.inf) for it in self.outputs]).T
        half_width = np.hypot(_half_width(other), doubt)
        better = (half_width < self.half_width) | np.isinf(self.half_width)
        half_width = np.where(better, half_width, self.half_width)
        mean = np.where(better, other.mean + bias, self.mean)
        left = np.minimum(self.discretisation, half_width)
        return Limit(other, self.levels, self.outputs, mean, half_width, left)


def extrapolate(
    runs: Runs, fitted: tuple[Means, Terms], scales: Sequence[Scale], **options: Any
) -> Limit:
    """`fitted` is what `estimate_runs` gave with these options. It may have skipped levels."""
    (result, terms), levels = fitted, ladder(runs)
    if levels == terms.used or len(levels) < FEWEST_LEVELS:
        return Limit.of(result, terms.used if levels == terms.used else (), scales)
    every, used = estimate_runs(runs, result.fit.inputs, used=levels, **options)
    limit = Limit.of(every, used.used, scales)
    return limit.on(result) if used.used[-1] == terms.used[-1] else replace(limit, finest=result)


def _half_width(result: Means) -> Floats:
    """Not from the interval's ends, which are rounded to the digits of the mean."""
    return replace(result, mean=np.zeros_like(result.mean)).interval()[1]
