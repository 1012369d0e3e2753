"""Correlated inputs: a Gaussian copula that gives them the correlations that were stated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.marginals import Continuous, Discrete, Marginal

# A step function's series falls slowly, so it takes this many terms to be exact up to 0.995.
_TERMS = 2000
_STRONGEST = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Copula:
    """Columns whose normal scores are `factor` times independent standard normals.

    If all are continuous, their coordinates have the same marginals and those independent scores
    (Rosenblatt's transform). A discrete column hides its score, so then the columns stay as they
    are, and dependent.
    """

    columns: list[int]
    marginals: Sequence[Marginal]
    factor: Floats

    @property
    def separable(self) -> bool:
        return all(isinstance(marginal, Continuous) for marginal in self.marginals)

    def from_unit(self, u: Floats) -> Floats:
        return self._from_normal(special.ndtri(u) @ self.factor.T)

    def coordinates(self, x: Floats) -> Floats:
        if not self.separable:
            return x
        z = np.array([m.to_normal(column) for m, column in zip(self.marginals, x.T, strict=True)])
        return self._from_normal(linalg.solve_triangular(self.factor, z, lower=True).T)

    def _from_normal(self, z: Floats) -> Floats:
        pairs = zip(self.marginals, z.T, strict=True)
        return np.column_stack([marginal.from_normal(column) for marginal, column in pairs])


@dataclass(frozen=True, eq=False)
class CorrelatedNormal:
    """Columns that are `mean` + `factor` times their coordinates, which are standard normal."""

    columns: list[int]
    mean: Floats
    factor: Floats
    separable = True

    def from_unit(self, u: Floats) -> Floats:
        return self.mean + special.ndtri(u) @ self.factor.T

    def coordinates(self, x: Floats) -> Floats:
        return linalg.solve_triangular(self.factor, (x - self.mean).T, lower=True).T


@lru_cache(maxsize=1024)
def normal_correlation(first: Marginal, second: Marginal, kind: str, wanted: float) -> float:
    """The correlation ρ of the normal scores that gives the inputs this `kind` of correlation.

    By Mehler's formula theirs is Σ aₖ bₖ ρᵏ, with a and b the Hermite coefficients of the inputs,
    or of their ranks, as functions of their scores.
    """
    series = np.append(0, _hermite(first, kind) * _hermite(second, kind))

    def found(rho: float) -> float:
        return float(series @ rho ** np.arange(len(series)))

    least, most = found(-_STRONGEST), found(_STRONGEST)
    if not least < wanted < most:
        way_out = ", or state it as `spearman`" if kind == "pearson" else ""
        raise InputError(
            f"is {wanted:g}, but with their distributions these inputs can only have a "
            f"correlation between {least:.3g} and {most:.3g}. Weaken it{way_out}."
        )
    return wanted and optimize.brentq(
        lambda rho: found(rho) - wanted, -_STRONGEST, _STRONGEST, xtol=1e-14
    )


@lru_cache(maxsize=256)
def _hermite(marginal: Marginal, kind: str) -> Floats:
    """The coefficients from degree 1 on, of the input or its rank scaled to variance 1."""
    if kind == "pearson" and not np.isfinite(marginal.moments).all():
        raise InputError(
            "is not defined, as one of these inputs has no finite variance. Use `spearman`."
        )
    t, z, weights = marginal.rule
    values = t if kind == "pearson" else special.ndtr(z)
    values = values - weights @ values
    values /= np.sqrt(weights @ values**2)
    if isinstance(marginal, Discrete):
        # By parts, a step of 1 at z has the coefficients φ(z) hₖ₋₁(z) / √k.
        z = special.ndtri(np.clip(marginal.cumulative[:-1], 1e-300, 1 - 1e-16))
        steps = np.diff(values) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return _sums(steps, z)[:-1] / np.sqrt(np.arange(1, _TERMS + 1))
    return _sums(weights * values, z)[1:]


def _sums(weights: Floats, z: Floats) -> Floats:
    """Σ weights · hₖ(z) for the orthonormal Hermite polynomials, from k = 0."""
    found, previous, current = np.empty(_TERMS + 1), np.zeros_like(z), weights
    for k in range(_TERMS + 1):
        found[k] = current.sum()
        previous, current = current, (z * current - k**0.5 * previous) / (k + 1) ** 0.5
    return found
