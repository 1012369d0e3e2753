"""How far a term's fit may be off where it was not run: its Gaussian process, given the runs.

The process knows where runs are sparse. The size of the error is not taken from it, but from the
held-out residuals over the deviations that it expects of them. That is the cross-validation
estimate of Bachoc (2013), doi:10.1016/j.csda.2013.03.016, which holds up when the model is wrong.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mlcf.core.estimate import effective_count
from mlcf.core.runs import Floats
from mlcf.surrogates.kriging import cholesky
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.tuning import Model

# A term with more runs is conditioned on a subset of this size, which errs on the wide side.
_MOST_RUNS = 1024
# The share of a prior variance that a Cholesky factor can still resolve.
_RESOLUTION = 1e-12
_BLOCK, _CHUNK = 64, 2048


@dataclass(frozen=True)
class PriorCovariance:
    """The sum of some tuned models' priors, without their constants and regressors.

    With no model, it is white noise. Each output's amplitude is at least `least_scale`.
    """

    models: Sequence[Model] = ()
    least_scale: Floats | float = 0.0

    def __call__(self, sample: Sample) -> Floats:
        """The matrix of one set of points, with the noise. Each row integrates to zero."""
        return np.sum([model.covariance(sample) for model in self.models], axis=0)

    @property
    def noise(self) -> float:
        """The variance that two runs at the same point do not share."""
        return sum(model.nugget for model in self.models) if self.models else 1.0

    def between(self, a: Sample, b: Sample) -> Floats:
        """The matrix between two sets of points, without the noise."""
        matrix = np.zeros((len(a), len(b)))
        for model in self.models:
            family = model.family
            basis = family.basis(a)
            matrix += (basis * model.variances[: basis.shape[1]]) @ family.basis(b).T
            if family.kernel is not None:
                located = family.locate(a), family.locate(b)
                matrix += family.kernel(*located, model.parameters) / model.height
        return matrix

    def variances(self, sample: Sample) -> Floats:
        """The diagonal of `between(sample, sample)`."""
        total = np.zeros(len(sample))
        for model in self.models:
            basis = model.family.basis(sample)
            total += basis**2 @ model.variances[: basis.shape[1]]
            if (kernel := model.family.kernel) is not None:
                blocks = np.array_split(model.family.locate(sample), -(-len(sample) // _BLOCK))
                diagonals = [kernel(block, block, model.parameters).diagonal() for block in blocks]
                total += np.concatenate(diagonals) / model.height
        return total


class Process:
    """The error of one term's fit, for k outputs that share its shape and differ in its size.

    This is ordinary kriging: the prior has a constant of unknown size. Covariances are in units of
    `scale` squared.

    held_out      (n,) the deviation that the process expects of each held-out residual.
    standardised  (n, k) the residuals over those deviations.
    scale, dof    (k,) their root mean square, and its degrees of freedom.
    noise         the variance of a run around the function that is fitted.
    """

    def __init__(self, prior: PriorCovariance | None, runs: Sample, residuals: Floats) -> None:
        rows = runs.subset(_MOST_RUNS)
        self._prior, self._runs = prior or PriorCovariance(), runs[rows]
        self.noise, count = self._prior.noise, len(rows)
        matrix = self._prior.between(self._runs, self._runs) + self.noise * np.eye(count)
        sizes = np.sqrt(matrix.diagonal())
        factor = cholesky(matrix / np.outer(sizes, sizes), _RESOLUTION)[0]
        self._root = linalg.solve_triangular(factor, np.eye(count)) / sizes[:, None]
        ones = self._root.sum(axis=0)
        self._constant = 1 / np.linalg.norm(ones)  # the deviation of the fitted constant
        self._ones = ones * self._constant
        whole = (self._root**2).sum(axis=1)
        precision = np.maximum(whole - (self._root @ self._ones) ** 2, _RESOLUTION * whole)
        self.held_out = precision**-0.5
        self.standardised = residuals[rows] / self.held_out[:, None]
        seen = np.sqrt((self.standardised**2).mean(axis=0))
        self.scale = np.maximum(seen, self._prior.least_scale)
        # For normal residuals, the effective count of their squares is a third of their number.
        self.dof = np.clip(3 * effective_count(self.standardised**2) - 1, 1, max(count - 1, 1))

    def variances(self, points: Sample) -> Floats:
        """(n,) of the fitted function's error at each point, without the noise."""
        parts = []
        for start in range(0, len(points), _CHUNK):
            chunk = points[start : start + _CHUNK]
            prior, (explained, constant) = self._prior.variances(chunk), self._conditioned(chunk)
            left = np.maximum(prior - (explained**2).sum(axis=1), _RESOLUTION * prior)
            parts.append(left + constant**2)
        return np.concatenate(parts)

    def covariance(self, a: Sample, b: Sample | None = None) -> Floats:
        """Between the fitted function's errors at two sets of points, or within one."""
        explained, constant = self._conditioned(a)
        other, others_constant = (explained, constant) if b is None else self._conditioned(b)
        matrix = self._prior.between(a, a if b is None else b)
        least = _RESOLUTION * matrix.diagonal()
        matrix += np.outer(constant, others_constant) - explained @ other.T
        if b is None:
            np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), least))
        return matrix

    def paths(
        self, anchors: Sample, count: int, random: np.random.Generator
    ) -> Callable[[Sample], Floats]:
        """Random functions with this error's distribution: (count, n, k) at any n points.

        They are drawn at the `anchors`, and interpolated between them (Nyström's method), so the
        anchors should cover where they will be used. The outputs' errors correlate as their
        residuals do, and each path has its own scale, as the true one is known only roughly.
        """
        matrix = self.covariance(anchors)
        sizes = np.sqrt(matrix.diagonal())
        spectrum, directions = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        # Rounding shows in the negative eigenvalues. Directions no larger than those are dropped.
        kept = spectrum > max(-2 * spectrum[0], 1e-8 * spectrum[-1])
        kept[-1] = True
        whiten = directions[:, kept] / np.sqrt(spectrum[kept]) / sizes[:, None]
        mixing = np.linalg.qr(self.standardised, mode="r") / np.sqrt(len(self.standardised))
        if (
            unseen := np.sqrt(np.maximum(self.scale**2 - 1.001 * (mixing**2).sum(axis=0), 0))
        ).any():
            mixing = np.vstack([mixing, unseen])
        draws = random.standard_normal((count, int(kept.sum()), len(mixing))) @ mixing
        dof = float(np.median(self.dof))
        draws *= np.sqrt(dof / random.chisquare(dof, (count, 1, 1)))
        return lambda points: (self.covariance(points, anchors) @ whiten) @ draws

    def _conditioned(self, points: Sample) -> tuple[Floats, Floats]:
        """The (n, runs) part of the prior that the runs explain, and the constant's (n,) error."""
        explained = self._prior.between(points, self._runs) @ self._root
        return explained, self._constant - explained @ self._ones
