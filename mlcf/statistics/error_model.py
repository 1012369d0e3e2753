"""How far a term's fit may be off at points that were not run.

The size of the error has two factors. The Gaussian process's own deviation knows where runs are
sparse. The held-out residuals of runs with a like output, over that deviation, set the scale.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from mlcf.core.runs import TINY, Floats
from mlcf.statistics.held_out import HeldOut
from mlcf.surrogates.kriging import cholesky, one_thread
from mlcf.surrogates.sample import Sample

_NUGGET = 1e-12
_LEAST_BLOCK = 128
_POWERS = np.array([1, 0.75, 0.5])


class Process:
    """A term's prior covariance, given its runs."""

    def __init__(self, covariance: Callable[[Sample], Floats], runs: Sample) -> None:
        self._covariance, self._runs = covariance, runs
        with one_thread():
            matrix = covariance(runs)
            # The fit's constant is unknown too.
            self._constant = float(np.median(matrix.diagonal()))
            matrix += self._constant
            self._scales = np.sqrt(matrix.diagonal())
            root = cholesky(matrix / np.outer(self._scales, self._scales), _NUGGET)[0]
            self._inverse = linalg.solve_triangular(root, np.eye(len(runs)), check_finite=False)
        self.held_out = self._scales / np.linalg.norm(self._inverse, axis=1)

    def covariance(self, points: Sample) -> Floats:
        """Between the fit's errors at these points."""
        prior, explained = self._split(points)
        found = prior - explained @ explained.T
        np.fill_diagonal(found, np.maximum(found.diagonal(), _NUGGET * prior.diagonal()))
        return found

    def deviations(self, points: Sample) -> Floats:
        size, found = max(len(self._runs), _LEAST_BLOCK), []
        with one_thread():
            for start in range(0, len(points), size):
                prior, explained = self._split(points[start : start + size])
                left = prior.diagonal() - np.einsum("ij,ij->i", explained, explained)
                found.append(np.maximum(left, _NUGGET * prior.diagonal()))
        return np.sqrt(np.concatenate(found))

    def _split(self, points: Sample) -> tuple[Floats, Floats]:
        runs, count = self._runs, len(self._runs)
        scores = None
        if runs.scores is not None and points.scores is not None:
            scores = np.vstack([runs.scores, points.scores])
        both = self._covariance(Sample.at(np.vstack([runs.x, points.x]), scores))[count:]
        both += self._constant
        return both[:, count:], (both[:, :count] / self._scales) @ self._inverse


class ErrorModel:
    """process   None where the error is taken to be alike at all points with a like output.
    standard  (n, k) the runs' residuals, each over the size that the model gives it.
    dof       the number of residuals behind a size, less one.
    """

    def __init__(self, runs: HeldOut, process: Process | None) -> None:
        self.process = process
        count, residuals = len(runs.before), runs.residuals
        deviations = np.ones(count) if process is None else process.held_out
        self._powers = np.array([_best_power(it, deviations) for it in residuals.T])
        window = min(int(2 * np.sqrt(count)) + 6, count)
        self.dof = max(min(window, len(np.unique(runs.points.keys))) - 1, 1)
        self._range = np.ptp(runs.after, axis=0) + np.abs(residuals).max(axis=0)
        self._centre = runs.after.mean(axis=0)
        self._scales = [
            _local_scale(predicted, errors, deviations**power, window)
            for predicted, errors, power in zip(
                runs.before.T, residuals.T, self._powers, strict=True
            )
        ]
        standard = residuals / np.maximum(self.sizes(runs.before, deviations[:, None]), TINY)
        self.standard = standard / np.maximum(np.sqrt((standard**2).mean(axis=0)), TINY)

    def deviations(self, points: Sample, predicted: Floats, most: int) -> Floats:
        """(n, k or 1). Points after the first `most` borrow from one with a like output."""
        if self.process is None:
            return np.ones((len(points), 1))
        own = self.process.deviations(points[:most])
        found = np.empty(predicted.shape)
        for column, values in zip(found.T, predicted.T, strict=True):
            order = np.argsort(values[:most])
            nearest = np.searchsorted(values[order], values[most:]).clip(max=len(own) - 1)
            column[:] = np.append(own, own[order[nearest]])
        return found

    def sizes(self, predicted: Floats, deviations: Floats) -> Floats:
        """(n, k) the root mean square of the error. It is never far beyond the outputs seen."""
        pairs = zip(predicted.T, self._scales, strict=True)
        scales = np.column_stack([np.interp(values, *at) for values, at in pairs])
        sizes = deviations**self._powers * scales
        return np.minimum(sizes, self._range + np.abs(predicted - self._centre))


def _best_power(residuals: Floats, deviations: Floats) -> float:
    """Of the process's deviation, by the residuals' likelihood. It exaggerates for a rough fit."""
    scaled = deviations[:, None] ** _POWERS
    spreads = np.abs(residuals[:, None] / scaled).mean(axis=0)
    return float(_POWERS[np.argmin(np.log(scaled).mean(axis=0) + np.log(spreads + TINY))])


def _local_scale(
    predicted: Floats, residuals: Floats, deviations: Floats, window: int
) -> tuple[Floats, Floats]:
    """The sorted predictions, and at each the scale of the `window` nearest runs' residuals.

    Runs that the fit cannot tell apart from it count too.
    """
    order = np.argsort(predicted)
    at, reach = predicted[order], np.sqrt(np.mean(residuals**2))
    first = np.clip(np.arange(len(at)) - window // 2, 0, len(at) - window)
    last = np.maximum(first + window, np.searchsorted(at, at + reach, side="right"))
    first = np.minimum(first, np.searchsorted(at, at - reach))
    sums = np.append(0, np.cumsum((residuals / deviations)[order] ** 2, dtype=np.longdouble))
    return at, np.sqrt((sums[last] - sums[first]) / (last - first)).astype(float)
