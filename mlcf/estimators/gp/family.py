"""A family of models: values = constant + basis · β + a Gaussian process + noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mlcf.core.runs import Floats, Integers
from mlcf.estimators.gp.anisotropic import Kernel
from mlcf.estimators.gp.nodes import Centring
from mlcf.estimators.gp.prior import NOTHING, Prior
from mlcf.estimators.sample import Sample

GRID = 2.0**-28


def on_grid(values: Floats) -> Floats:
    """Without the last digits, which a change of units moves and a kernel matrix magnifies."""
    return np.round(values / GRID) * GRID


def nothing(sample: Sample) -> Floats:
    return np.empty((len(sample), 0))


@dataclass(frozen=True)
class Family:
    """The kernel and every column of the basis integrate to zero.

    locate    what the kernel needs to know of each point.
    error     how far from zero those integrals may be, relative to the function's spread.
    rough   the kernel is one for kinks and jumps.
    centring  for dependent inputs: what makes those integrals zero, once the kernel is tuned.
    """

    name: str
    kernel: Kernel | None = None
    locate: Callable[[Sample], Floats] = nothing
    kernel_prior: Prior = NOTHING
    basis: Callable[[Sample], Floats] = nothing
    basis_prior: Prior = NOTHING
    error: float = 0.0
    rough: bool = False
    centring: Centring | None = None


def polynomial_prior(powers: Integers) -> Prior:
    """For columns with these (columns, d) powers: a variance by degree, and a factor by input."""
    degree, involved = powers.sum(axis=1), powers > 0
    return Prior.of(
        (np.ones(len(powers)), 1 - np.log(powers.shape[1]), 4),
        (degree - 1, -2, 3),
        (involved.sum(axis=1) > 1, -1, 2),
        (involved, 0, 1.5),
    )


@cache
def monomials(dimension: int, degree: int, most: int) -> Integers:
    """(columns, d) powers: of each input alone, by degree; then products of inputs, up to the
    highest degree at which there are at most `most` monomials in all."""
    single = np.eye(dimension, dtype=np.int64)
    found = [k * single for k in range(1, degree + 1)]
    for k in range(2, degree + 1):
        if math.comb(dimension + k, k) - 1 <= most:
            factors = itertools.combinations_with_replacement(range(dimension), k)
            found += [single[list(some)].sum(axis=0) for some in factors if some[0] != some[-1]]
    return np.vstack(found)
