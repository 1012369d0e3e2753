"""The exact model's mean, extrapolated over the levels."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Mask, Runs
from mlcf.inference.combination import Terms, estimate_runs
from mlcf.inference.estimate import Means, term_correlations, term_loadings
from mlcf.inference.extrapolation import LEAST_ORDER, Extrapolation, seen_order
from mlcf.inference.models import term_rows
from mlcf.inference.refinement import FEWEST_LEVELS, Scale

NORMAL_QUANTILE = float(special.ndtri(0.975))
# Ratios of a level's range to the next one's: wild if the next has settled, or in any case.
_SETTLED, _WILD, _WILD_ANYWHERE = 2, 5, 1000
# The same of a level's range to the finest one's, where the levels are no chain.
_UNSTABLE = 20
# Of the mean. Sums over many cells or steps lose a few digits.
_ROUNDING = 2e-15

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
# The error of an extrapolation has about the tails of Student's t with these degrees of freedom.
_DEGREES = 3.0


def up_to_finest_run(runs: Runs) -> Runs:
    """Leave out the finest levels, as far as they have fewer than two successful runs."""
    ran = np.flatnonzero(runs.succeeded.sum(axis=0) > 1)
    return first_levels(runs, int(ran[-1]) + 1) if len(ran) else runs


def first_levels(runs: Runs, count: int) -> Runs:
    """Keep the runs of only so many levels."""
    return Runs(runs.points, runs.values[:, :count], runs.tried[:, :count])


def ladder(runs: Runs, scale: Scale | None = None) -> tuple[int, ...]:
    """List the levels that two points or more join to the next finer one, but for unstable ones.

    The estimate of one level's mean may skip levels. Extrapolation needs each one's difference.
    The levels come in the order of their `scale`, or else as they are listed.
    """
    runs = runs.rescaled()[0]
    succeeded, joined = runs.succeeded, list[int]()
    ran = np.flatnonzero(succeeded.sum(axis=0) > 1).tolist()
    order = scale.coarsest_first(ran) if scale else ran
    chain = scale is None or scale.at(order).is_chain
    for level in reversed(order if chain else _stable(runs, order)):
        pair = (level, joined[0]) if joined else (None, level)
        if term_rows(succeeded, runs.points.term, *pair).sum() > 1:
            joined.insert(0, level)
    first = chain * max(min(_after_wild(runs, joined), len(joined) - FEWEST_LEVELS), 0)
    if first and term_rows(succeeded, runs.points.term, None, joined[first]).sum() > 1:
        return tuple(joined[first:])
    return tuple(joined)


def _stable(runs: Runs, levels: list[int]) -> list[int]:
    """Leave out the levels that vary far more than the last does at the same points.

    A long time step on a fine mesh is unstable, and need not be among the coarsest levels.
    """
    return [level for level in levels if (_range_ratio(runs, level, levels[-1]) < _UNSTABLE).all()]


def _range_ratio(runs: Runs, coarse: int, fine: int) -> Floats:
    """(outputs,) one level's range over another's, at the points that they share; else 1."""
    shared = runs.values[runs.succeeded[:, [coarse, fine]].all(axis=1)][:, [coarse, fine]]
    own, other = np.ptp(shared, axis=0) if len(shared) else np.zeros((2, shared.shape[2]))
    return np.divide(own, other, out=np.ones_like(other), where=other > 0)


def _after_wild(runs: Runs, levels: list[int]) -> int:
    """Return the position after the last level that varies far more than the next, as if unstable.

    An output that is all error shrinks so at every level, but never settles.
    """
    ratios = [_range_ratio(runs, *pair) for pair in itertools.pairwise(levels)]
    for position in reversed(range(len(ratios))):
        settles = position + 1 < len(ratios) and ratios[position + 1] < _SETTLED
        if (ratios[position] > np.where(settles, _WILD, _WILD_ANYWHERE)).any():
            return position + 1
    return 0


@dataclass(frozen=True)
class Differences:
    """One output's differences between levels, in its `unit`. 1.96 errors make a 95% interval.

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

    def between(self, places: Sequence[int]) -> Differences:
        """Return the differences from each of some of the n + 1 levels to the next of those."""
        count = len(self.values)
        sums = np.diff(np.tri(count + 1, k=-1)[list(places)], axis=0)
        sums = np.vstack([sums, np.arange(count + 1) == count])
        covariance = sums @ self.covariance @ sums.T
        return Differences(sums[:-1, :-1] @ self.values, covariance, sums @ self.sources, self.unit)

    @property
    def clear(self) -> Mask:
        """Whether each difference is far enough from zero to have a sign."""
        return np.abs(self.values) > _CLEAR * self.errors

    def fault(self, logs: Floats) -> tuple[Fault | None, float]:
        """Name the fault of a chain's last levels, and the least half-width that they allow."""
        values, errors = self.values, self.errors
        sizes = np.abs(values)
        if self.clear[-1]:
            kindest = sizes[-2:] + np.array([2, -2]) * errors[-2:]
            if seen_order(kindest, logs) <= LEAST_ORDER:
                return "stalled", _STALLED_WIDTH * sizes[-1] * self.unit
        # Two meshes can share an error, as when a jump is rounded to the same point by both.
        if len(earlier := np.flatnonzero(self.clear[:-1])):
            last = earlier[-1]
            pair = sizes[last : last + 2] + np.array([0, 2]) * errors[last : last + 2]
            before = seen_order(sizes[: last + 1], logs[: last + 2])
            if seen_order(pair, logs[: last + 3]) > np.clip(_STEEPER * before, *_SUDDEN_ORDERS):
                return "sudden", sizes[last] * np.exp(logs[-1] - logs[last + 1]) * self.unit
        if self.clear[-2:].all() and values[-1] * values[-2] < 0:
            return "oscillating", sizes[-1] * self.unit
        return None, 0.0


def differences(result: Means) -> list[Differences | None]:
    """Return each output's, from a fit of a ladder's terms, or None if an error is unbounded."""
    fits, samples = result.fit.fits, result.fit.samples
    loadings, correlations = term_loadings(fits), term_correlations(samples, fits)
    means, dofs = np.array([fit.mean for fit in fits]), np.array([fit.dof for fit in fits])
    errors = np.sqrt([fit.variance for fit in fits]) * special.stdtrit(dofs, 0.975)
    # A few points overstate a correlation, and with it how much two errors cancel.
    doubt = min(map(len, samples)) ** -2.0
    each: list[Differences | None] = []
    for output in result.fitted_columns:
        if not np.isfinite(errors[:, output]).all():
            each.append(None)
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
        each.append(Differences(values / size, covariance, sources, unit))
    return each


class Convergence:
    """How one output converges. All figures are in the output's own unit.

    `scales` are at the levels of the `differences`. `sampled` is the half-width of the finest
    level's mean. Levels that are no chain are checked along each setting, with the others fixed.
    """

    def __init__(self, differences: Differences, scales: Sequence[Scale], sampled: float) -> None:
        self.differences, self._sampled, self._unit = differences, sampled, differences.unit
        self._model = Extrapolation(differences.values, differences.covariance, scales)
        self.scale, self.strays = self._model.scale, self._model.strays
        scale = scales[self.scale]
        if scale.is_chain:
            faults, slow = [differences.fault(scale.logs)], self._if_slow(scale.logs)
        else:
            lines = [(places, logs) for places, logs in scale.lines if len(places) >= FEWEST_LEVELS]
            faults, slow = [differences.between(places).fault(logs) for places, logs in lines], 0.0
        self.fault, least = max(faults, key=lambda fault: fault[1], default=(None, 0.0))
        self._least = max(least, _UNRESOLVED * abs(self.correction), slow)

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
        """The half-width that covers sampling and discretisation together."""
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
        return self._model.orders[0] if self.fault is None else 1.0

    @property
    def order(self) -> float:
        """The order in the first setting. It is NaN unless two clear differences converge."""
        known = self.fault is None and self.differences.clear.sum() > 1
        return self._model.orders[1] if known else np.nan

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

    def _if_slow(self, logs: Floats) -> float:
        """How far off the correction is if the levels converge slowly, unless they rule that out.

        Noisy differences fit any order, and the average over orders would then decide by its prior.
        """
        values = self.differences.values[-_TESTED:]
        count = len(values)
        noise = self.differences.covariance[-count - 1 : -1, -count - 1 : -1]
        root = np.linalg.cholesky(noise * (1 + 1e-9 * np.eye(count)))
        errors = np.exp(_SLOW * (logs - logs[-1]))[-count - 1 :]
        shape, seen = np.linalg.solve(root, np.column_stack([-np.diff(errors), values])).T
        left = shape @ seen / (shape @ shape)
        if np.sum((seen - left * shape) ** 2) > special.chdtri(count - 1, 0.05):
            return 0.0
        return abs(left * self._unit - self.correction) + self._unit / np.sqrt(shape @ shape)


@dataclass(frozen=True)
class Limit:
    """The exact model's mean for each output.

    finest   the estimate of the finest level's mean.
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
        """Extrapolate from a fit whose terms are those of the `levels`."""
        sampled, scales = fitted.half_width(), [scale.at(levels) for scale in scales]
        enough = len(levels) >= FEWEST_LEVELS and scales[0].fewest_values > 1
        each = differences(fitted) if enough else [None] * len(sampled)
        outputs = [
            Convergence(steps, scales, own) if steps else None
            for steps, own in zip(each, sampled, strict=True)
        ]
        figures = [
            (one.correction, one.half_width, one.discretisation) if one else (0, np.inf, np.inf)
            for one in outputs
        ]
        correction, half_width, discretisation = np.array(figures).T
        return cls(fitted, levels, outputs, fitted.mean + correction, half_width, discretisation)

    @property
    def sampling(self) -> Floats:
        """The part of the half-width that further runs at these levels would remove."""
        with np.errstate(invalid="ignore"):
            share = np.sqrt(np.maximum(1 - (self.discretisation / self.half_width) ** 2, 0))
        return np.where(np.isfinite(share), self.half_width * share, self.finest.half_width())

    @cached_property
    def result(self) -> Means:
        """The `finest` estimate's terms and fit, with the exact model's mean and interval."""
        result = self.finest
        with np.errstate(invalid="ignore"):
            own = np.nan_to_num((self.discretisation / self.half_width) ** 2)
        shares = np.vstack([result._shares * (1 - own), own])
        dofs = np.vstack([result._dofs, np.full_like(own, _DEGREES)])
        ones = replace(result, mean=0 * own, std_error=1 + 0 * own, _shares=shares, _dofs=dofs)
        errors = self.half_width / ones.half_width()
        return replace(ones, mean=self.mean, std_error=errors, extrapolated=True)

    def on(self, other: Means) -> Limit:
        """Where another fit knows the finest level's mean better, add the bias to that instead."""
        bias, doubt = np.array([one.bias if one else (0, np.inf) for one in self.outputs]).T
        half_width = np.hypot(other.half_width(), doubt)
        better = (half_width < self.half_width) | np.isinf(self.half_width)
        half_width = np.where(better, half_width, self.half_width)
        mean = np.where(better, other.mean + bias, self.mean)
        left = np.minimum(self.discretisation, half_width)
        return Limit(other, self.levels, self.outputs, mean, half_width, left)


def extrapolate(
    runs: Runs, fitted: tuple[Means, Terms], scales: Sequence[Scale], **options: Any
) -> Limit:
    """Extrapolate the runs. `fitted` is from `estimate_runs`, and may have skipped levels."""
    (result, terms), levels = fitted, ladder(runs, scales[0])
    if levels == terms.used or len(levels) < FEWEST_LEVELS:
        return Limit.of(result, terms.used if levels == terms.used else (), scales)
    every, used = estimate_runs(runs, result.fit.inputs, used=levels, **options)
    limit = Limit.of(every, used.used, scales)
    return limit.on(result) if used.used[-1] == terms.used[-1] else replace(limit, finest=result)
