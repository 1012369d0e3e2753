"""The families for stated inputs, built from functions that are orthonormal under each."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mlcf.estimators.auto.family import Family, polynomial_prior, quadratic_powers
from mlcf.estimators.auto.kernels import ProductKernel
from mlcf.estimators.auto.polynomials import HIGHEST_DEGREE, polynomials, recurrence
from mlcf.estimators.auto.prior import Prior
from mlcf.estimators.marginals import Marginals
from mlcf.estimators.runs import Floats, Integers
from mlcf.estimators.sample import Sample

MOST_KERNEL_INPUTS = 16
_MOST_MIXED_INPUTS = 10
_MOST_COSINES = 512


def polynomial_family(marginals: Marginals) -> Family:
    """Degree two, with products of inputs where those are few."""
    d = len(marginals)
    mixed = d <= _MOST_MIXED_INPUTS

    def basis(sample: Sample) -> Floats:
        linear, squares = np.moveaxis(_polynomials(marginals, np.arange(d), 2, True, sample), 2, 0)
        if mixed:
            i, j = np.triu_indices(d)
            squares = np.where(i == j, squares[:, i], linear[:, i] * linear[:, j])
        return np.hstack([linear, squares])

    prior = polynomial_prior(quadratic_powers(d, mixed), 1.0)
    error = max(recurrence(marginal).error for marginal in marginals.each)
    return Family("polynomial", basis=basis, basis_prior=prior, error=error)


def kernel_families(marginals: Marginals, columns: Integers, count: int) -> list[Family]:
    """Product kernels in these inputs, for `count` points. Any other input gets a polynomial."""
    d = len(columns)
    across = count ** (1 / d)
    degree = int(min(2.5 * across + 8, HIGHEST_DEGREE))
    cosines = int(min(3 * across + 12, _MOST_COSINES))
    polynomial = polynomial_family(marginals)
    base = polynomial if d < len(marginals) else Family("", error=polynomial.error)
    smooth = replace(
        base,
        name="smooth kernel",
        kernel=ProductKernel(),
        locate=partial(_polynomials, marginals, columns, degree, True),
        kernel_prior=_smooth_prior(d, degree),
    )
    rough = replace(
        smooth,
        name="rough kernel",
        locate=partial(_cosines, marginals, columns, cosines),
        kernel_prior=_rough_prior(d, cosines),
    )
    if all(marginals.each[j].family in ("norm", "uniform") for j in columns):
        return [smooth, rough]
    scores = partial(_polynomials, marginals, columns, degree, False)
    return [smooth, rough, replace(smooth, name="smooth kernel in normal scores", locate=scores)]


def _polynomials(
    marginals: Marginals, columns: Integers, degree: int, raw: bool, sample: Sample
) -> Floats:
    parts = [polynomials(marginals.each[j], sample.x[:, j], degree, raw) for j in columns]
    return np.stack(parts, axis=1)


def _cosines(marginals: Marginals, columns: Integers, count: int, sample: Sample) -> Floats:
    """Two polynomials for the trend, then cosines of the input's quantile."""
    u = np.column_stack([marginals.each[j].to_unit(sample.x[:, j]) for j in columns])
    waves = np.sqrt(2) * np.cos(np.pi * u[:, :, None] * np.arange(1, count + 1))
    return np.dstack([_polynomials(marginals, columns, 2, True, sample), waves])


def _smooth_prior(inputs: int, degree: int) -> Prior:
    """Variances that fall geometrically with the degree, or faster, as for analytic functions."""
    k = np.arange(1, degree + 1)
    every, each = partial(np.tile, reps=inputs), partial(_for_each, inputs)
    return Prior.of(
        (every(k**0), -np.log(2 * inputs), 1.5),
        (every(1 - k), 1.5, 1),
        (every(-special.gammaln(k + 1)), 0.5, 0.7),
        (each(k**0), 0, 1.5),
        (each(1 - k), 0, 0.7),
        (each(k == 1), 0, 1),
    )


def _rough_prior(inputs: int, cosines: int) -> Prior:
    """Variances that fall as a power of the frequency: k⁻² for a jump, and k⁻⁴ for a kink."""
    k = np.arange(-1, cosines + 1)
    every, each = partial(np.tile, reps=inputs), partial(_for_each, inputs)
    return Prior.of(
        (every(k**0), -np.log(2 * inputs), 1.5),
        (every(k == 0), -2, 1.5),
        (every(k > 0), -0.5, 1.5),
        (every(-np.log(np.maximum(k, 1))), 3, 0.7),
        (each(k**0), 0, 1.5),
        (each(k > 0), 0, 1),
    )


def _for_each(inputs: int, effect: NDArray[Any]) -> NDArray[Any]:
    return np.kron(np.eye(inputs), effect[:, None])
