"""A family of models: values = constant + basis · β + a Gaussian process + noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.runs import Floats, Integers
from mlcf.surrogates.kernels import Kernel
from mlcf.surrogates.sample import Sample

if TYPE_CHECKING:
    from mlcf.inputs.model import Nodes

_TAIL = 4  # Student's degrees of freedom: an input that plays no part may lie far out


@dataclass(frozen=True)
class Prior:
    """A model's log variances and log rates are `effects @ θ`, with each θ near its `centre`."""

    effects: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, *groups: tuple[ArrayLike, ArrayLike, float]) -> Prior:
        """From (effects, centre, spread) of each hyperparameter, or of each set of columns."""
        columns = [np.asarray(group[0], dtype=float) for group in groups]
        columns = [c[:, None] if c.ndim == 1 else c for c in columns]
        centre, spread = (
            np.concatenate(
                [np.full(c.shape[1], g[i]) for c, g in zip(columns, groups, strict=True)]
            )
            for i in (1, 2)
        )
        return cls(np.hstack(columns), centre, spread)

    def __add__(self, other: Prior) -> Prior:
        rows, columns = self.effects.shape
        effects = np.zeros((rows + len(other.effects), columns + len(other.centre)))
        effects[:rows, :columns], effects[rows:, columns:] = self.effects, other.effects
        centre, spread = np.hstack([[self.centre, self.spread], [other.centre, other.spread]])
        return Prior(effects, centre, spread)

    def penalty(self, theta: Floats) -> tuple[float, Floats]:
        """−2 log of the density, and its gradient over 2 (θ − centre): a local precision."""
        squares = ((theta - self.centre) / self.spread) ** 2
        precision = (_TAIL + 1) / (_TAIL + squares) / self.spread**2
        return (_TAIL + 1) * np.log1p(squares / _TAIL).sum(), precision


NOTHING = Prior(np.empty((0, 0)), np.empty(0), np.empty(0))


# The error bar needs the kernel between every two nodes, so it takes only this many. The estimate
# itself is averaged over all.
_FEW = 1024


@dataclass(frozen=True, eq=False)
class Centring:
    nodes: Nodes

    @cached_property
    def few(self) -> Sample:
        return Sample.at(self.nodes.x[:_FEW], None)

    def family(self, family: Family) -> Family:
        mean = family.basis(self.few).mean(axis=0)
        return replace(family, basis=partial(_less, family.basis, mean), centring=self)

    def kernel_means(
        self, family: Family, kernel: Kernel, parameters: Floats, located: Floats
    ) -> tuple[Floats, float]:
        """The kernel's mean at each located point, and the mean of that."""
        few = family.locate(self.few)
        return kernel(located, few, parameters).mean(axis=1), kernel(few, few, parameters).mean()

    def average(self, function: Callable[[Sample], Floats]) -> tuple[Floats, Floats]:
        """(k,) the function's mean over all nodes, and its standard error."""
        parts = np.split(self.nodes.x, self.nodes.parts)
        means = np.array([function(Sample.at(part, None)).mean(axis=0) for part in parts])
        # The spread of a few parts is itself uncertain, so it is not divided by their number.
        return means.mean(axis=0), means.std(axis=0)


def _less(basis: Callable[[Sample], Floats], mean: Floats, sample: Sample) -> Floats:
    return basis(sample) - mean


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
    powers = [k * single for k in range(1, degree + 1)]
    for k in range(2, degree + 1):
        if math.comb(dimension + k, k) - 1 <= most:
            factors = itertools.combinations_with_replacement(range(dimension), k)
            powers += [single[list(some)].sum(axis=0) for some in factors if some[0] != some[-1]]
    return np.vstack(powers)
