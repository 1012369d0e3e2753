"""The families for a posterior, built with Stein's operator in whitened coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.auto.polynomials import HERMITE
from mlcf.estimators.auto.search import Families
from mlcf.estimators.auto.stated import StatedFamilies
from mlcf.estimators.gp.anisotropic import AnisotropicStein
from mlcf.estimators.gp.family import Family, monomials, polynomial_prior
from mlcf.estimators.gp.kernels import matern52, squared_exponential
from mlcf.estimators.gp.prior import Prior
from mlcf.estimators.gp.tuning import Model
from mlcf.estimators.sample import Sample
from mlcf.inputs.statement.frozen import STANDARD_NORMAL

_HIGHEST_DEGREE = 4
_MOST_QUARTIC_INPUTS = 14
_MOST_MIXED = 120
_WHITENING_POINTS = 5000
_ROUNDING = 1e-7


class Whitening:
    """An affine map under which points and scores have the same covariance.

    It takes a normal distribution exactly to the standard one, however the points were picked.
    """

    def __init__(self, samples: Sequence[Sample]) -> None:
        parts = [sample[sample.subset(_WHITENING_POINTS)] for sample in samples]
        x = np.vstack([part.x for part in parts])
        scores = np.vstack([_scores(part) for part in parts])
        self._centre = x.mean(axis=0)
        x = x - self._centre
        spreads, slopes = x.std(axis=0), scores.std(axis=0)
        known = (spreads > 0) & (slopes > 0)
        scale = np.sqrt(np.where(known, spreads, 1) / np.where(known, slopes, 1))
        self._forward, self._backward = np.diag(1 / scale), np.diag(scale)
        self._correlated = len(np.unique(x[:, 0])) > x.shape[1] + 2 and known.all()
        if self._correlated:
            of_x, of_scores = (np.atleast_2d(np.cov(v.T)) for v in (x / scale, scores * scale))
            root = _power(of_x, 0.5)
            covariance = root @ _power(root @ of_scores @ root, -0.5) @ root
            self._forward = self._forward @ _power(covariance, -0.5)
            self._backward = np.linalg.inv(self._forward).T
        self._shift = np.clip(scores.mean(axis=0) @ self._backward, -2, 2)

    def __call__(self, sample: Sample) -> Floats:
        """(n, 2, d) points and scores."""
        x = (sample.x - self._centre) @ self._forward - self._shift
        return np.stack([x, _scores(sample) @ self._backward], axis=1)

    def normal(self, sample: Sample) -> Floats:
        """The standard normal coordinates of a normal posterior, which its scores give exactly."""
        return -self(sample)[:, 1]

    def is_normal(self, samples: Sequence[Sample]) -> bool:
        """Whether every score is that of one normal distribution."""
        gaps = (np.abs(self(sample).sum(axis=1)).max() for sample in samples)
        return bool(self._correlated and all(gap < _ROUNDING for gap in gaps))


def posterior_families(samples: Sequence[Sample]) -> Families:
    """A normal posterior is known in full, so it gets the sharper families of stated inputs."""
    whitening, d = Whitening(samples), samples[0].x.shape[1]
    if whitening.is_normal(samples):
        return StatedFamilies([STANDARD_NORMAL] * d, whitening.normal)
    return _SteinFamilies(whitening, d)


class _SteinFamilies:
    def __init__(self, whitening: Whitening, d: int) -> None:
        self._whitening, self._d = whitening, d
        self._powers = monomials(
            d, _HIGHEST_DEGREE if d <= _MOST_QUARTIC_INPUTS else 2, _MOST_MIXED
        )
        prior = polynomial_prior(self._powers)
        self.polynomial = Family("polynomial", basis=self._basis, basis_prior=prior)

    def sparse(self, sample: Sample, output: int) -> None:
        return None

    def _basis(self, sample: Sample) -> Floats:
        """Δg + s·∇g for products g of Hermite polynomials: g itself, for a normal posterior."""
        x, scores = self._whitening(sample).swapaxes(0, 1)
        roots = np.sqrt(np.arange(_HIGHEST_DEGREE + 1))
        values = np.dstack([np.ones_like(x), HERMITE(x, _HIGHEST_DEGREE)])
        slopes = roots * np.roll(values, 1, axis=2)
        applied = roots * np.roll(slopes, 1, axis=2) + scores[:, :, None] * slopes
        # Each product involves only a few inputs, and the others' factors are 1.
        involved = np.argsort(-self._powers, axis=1)[:, :_HIGHEST_DEGREE]
        powers = np.take_along_axis(self._powers, involved, axis=1)
        product, total = np.ones((len(x), 1)), np.zeros((len(x), 1))
        for j, k in zip(involved.T, powers.T, strict=True):
            total = total * values[:, j, k] + product * applied[:, j, k]
            product = product * values[:, j, k]
        return total / powers.sum(axis=1)

    def kernels(self, count: int, polynomial: Model | None) -> list[Family]:
        d, degree = self._d, self._powers.sum(axis=1)
        prior = Prior.of(
            (np.repeat([0, 1], d), -np.log(4 * d), 1.5),
            (np.vstack([np.eye(d), np.eye(d)]), 0, 1),
            (np.vstack([np.eye(d), np.zeros((d, d))]), 0, 1),
        )
        smooth = Family(
            "smooth Stein kernel",
            AnisotropicStein(squared_exponential),
            self._whitening,
            prior,
            self.polynomial.basis,
            Prior.of((degree**0, -np.log(d), 3), (degree - 1, -3, 2)),
        )
        return [
            smooth,
            replace(
                smooth, name="rough Stein kernel", kernel=AnisotropicStein(matern52), rough=True
            ),
        ]


def _scores(sample: Sample) -> Floats:
    assert sample.scores is not None
    return sample.scores


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
