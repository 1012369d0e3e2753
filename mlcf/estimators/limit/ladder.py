"""The differences between the means of consecutive levels, with the errors that they share."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Runs
from mlcf.estimators.error.total import term_correlations, term_loadings
from mlcf.estimators.limit.refinement import FEWEST_LEVELS
from mlcf.estimators.result import Result
from mlcf.estimators.terms import term_rows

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


def differences(result: Result) -> list[Differences | None]:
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
