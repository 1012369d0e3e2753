"""The families for a posterior, built with Stein's operator in whitened coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.estimators.auto.family import Family, polynomial_prior, quadratic_powers
from mlcf.estimators.auto.kernels import AnisotropicStein
from mlcf.estimators.auto.prior import Prior
from mlcf.estimators.kernels import matern52, squared_exponential
from mlcf.estimators.runs import Floats
from mlcf.estimators.sample import Sample
from mlcf.estimators.stein import Operator, stein_polynomials

_MOST_MIXED_INPUTS = 14
_WHITENING_POINTS = 5000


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
        if len(x) > x.shape[1] + 2 and known.all():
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


def posterior_families(whitening: Whitening, d: int) -> list[Family]:
    mixed = d <= _MOST_MIXED_INPUTS

    def basis(sample: Sample) -> Floats:
        x, scores = whitening(sample).swapaxes(0, 1)
        if not mixed:
            return np.hstack([scores, x * scores + 1])
        return np.hstack([scores, stein_polynomials(Operator.langevin(x, scores), 2) / 2])

    powers = quadratic_powers(d, mixed)
    polynomial = Family("polynomial", basis=basis, basis_prior=polynomial_prior(powers, 1.0))
    rates = np.repeat([0, 1], d)
    prior = Prior.of(
        (rates, -np.log(4 * d), 1.5),
        (np.vstack([np.eye(d), np.eye(d)]), 0, 1),
        (np.vstack([np.eye(d), np.zeros((d, d))]), 0, 1),
    )
    degree = powers.sum(axis=1)
    smooth = Family(
        "smooth Stein kernel",
        AnisotropicStein(squared_exponential),
        whitening,
        prior,
        basis,
        Prior.of((degree**0, -np.log(d), 3), (degree - 1, -3, 2)),
    )
    rough = replace(smooth, name="rough Stein kernel", kernel=AnisotropicStein(matern52))
    return [polynomial, smooth, rough]


def _scores(sample: Sample) -> Floats:
    assert sample.scores is not None
    return sample.scores


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
