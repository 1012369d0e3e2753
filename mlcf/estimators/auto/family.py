"""A family of models: values = constant + basis · β + a Gaussian process + noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlcf.estimators.auto.kernels import Kernel
from mlcf.estimators.auto.prior import NOTHING, Prior
from mlcf.estimators.runs import Floats, Integers
from mlcf.estimators.sample import Sample


def nothing(sample: Sample) -> Floats:
    return np.empty((len(sample), 0))


@dataclass(frozen=True)
class Family:
    """The kernel and every column of the basis integrate to zero.

    locate  what the kernel needs to know of each point.
    error   how far from zero those integrals may be, relative to the function's spread.
    """

    name: str
    kernel: Kernel | None = None
    locate: Callable[[Sample], Floats] = nothing
    kernel_prior: Prior = NOTHING
    basis: Callable[[Sample], Floats] = nothing
    basis_prior: Prior = NOTHING
    error: float = 0.0


def polynomial_prior(powers: Floats, centre: float) -> Prior:
    """For columns with these (columns, d) powers: a variance by degree, and a factor by input."""
    degree, involved = powers.sum(axis=1), powers > 0
    return Prior.of(
        (np.ones(len(powers)), centre - np.log(powers.shape[1]), 4),
        (degree - 1, -2, 3),
        (involved.sum(axis=1) > 1, -1, 2),
        (involved, 0, 1.5),
    )


def quadratic_powers(dimension: int, mixed: bool) -> Floats:
    """Each input, each square, and then, if `mixed`, each product of two."""
    single = np.eye(dimension)
    i, j = pairs(dimension, mixed)
    return np.vstack([single, 2 * single, single[i] + single[j]])


def pairs(dimension: int, mixed: bool) -> tuple[Integers, ...]:
    return np.triu_indices(dimension if mixed else 0, 1)
