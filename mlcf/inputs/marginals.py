"""Stated inputs: SciPy's frozen distributions, as independent one-dimensional marginals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Mask

_QUARTILE = special.ndtri(0.75)
_SMALLEST_TAIL = 1e-16
_NORMAL = stats.norm()


@dataclass(frozen=True)
class Marginal:
    """One continuous input. Its standard coordinate is (x − centre) / scale."""

    distribution: Any

    @cached_property
    def family(self) -> str:
        return str(self.distribution.dist.name)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.distribution.support()
        return float(low), float(high)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.support).all())

    @cached_property
    def standard(self) -> tuple[float, float]:
        """Centre and scale: a bounded input goes to [0, 1], and a normal one to N(0, 1)."""
        if self.bounded:
            return self.support[0], self.support[1] - self.support[0]
        if self.family == "norm":
            return float(self.distribution.mean()), float(self.distribution.std())
        lower, median, upper = self.distribution.ppf([0.25, 0.5, 0.75])
        return median, (upper - lower) / (2 * _QUARTILE)

    def standardized(self, x: Floats) -> Floats:
        centre, scale = self.standard
        return (x - centre) / scale

    def to_unit(self, x: Floats) -> Floats:
        if self.family == "uniform":
            return self.standardized(x)
        if self.family == "norm":
            return special.ndtr(self.standardized(x))
        return self.distribution.cdf(x)

    def to_normal(self, x: Floats) -> Floats:
        """Φ⁻¹(F(x)), from the nearer tail so that no digits are lost."""
        if self.family == "norm":
            return self.standardized(x)
        below = self.to_unit(x)
        above = 1 - below if self.family == "uniform" else self.distribution.sf(x)
        tail = np.maximum(np.minimum(below, above), _SMALLEST_TAIL)
        return np.where(below < above, 1, -1) * special.ndtri(tail)

    def score(self, x: Floats) -> Floats:
        """The derivative of the log density."""
        scale = self.standard[1]
        if self.family == "uniform":
            return np.zeros_like(x)
        if self.family == "norm":
            return -self.standardized(x) / scale
        low, high = self.support
        step = 1e-3 * np.minimum(0.3 * scale, np.minimum(x - low, high - x))
        with np.errstate(all="ignore"):
            at = self.distribution.logpdf(x + np.outer([-2, -1, 1, 2], step))
            slope = np.array([1, -8, 8, -1]) @ at / (12 * step)
        return np.where(np.isfinite(slope), slope, 0.0)


# SciPy is slow to give a support or a quantile, and planners fit the same inputs many times.
_remembered = lru_cache(maxsize=256)(Marginal)


class Marginals:
    """All inputs. A multivariate normal becomes standard normals, by its Cholesky factor."""

    def __init__(self, inputs: Sequence[Any]) -> None:
        self.each: list[Marginal] = []
        self._correlated: list[tuple[slice, Floats, Floats]] = []
        for number, given in enumerate(inputs if np.iterable(inputs) else [inputs]):
            if hasattr(given, "cov_object"):
                self._add_correlated(number, given)
            else:
                self.each.append(_marginal(number, given))

    def _add_correlated(self, number: int, normal: Any) -> None:
        try:
            factor = np.linalg.cholesky(normal.cov)
        except np.linalg.LinAlgError:
            raise InputError(
                f"inputs[{number}] has a singular covariance. Drop an input that the others "
                "determine."
            ) from None
        columns = slice(len(self), len(self) + len(factor))
        self._correlated.append((columns, normal.mean, factor))
        self.each += [_remembered(_NORMAL)] * len(factor)

    def __len__(self) -> int:
        return len(self.each)

    def independent(self, x: Floats) -> Floats:
        """The points with each correlated normal whitened: what the other methods take."""
        x = x.copy() if self._correlated else x
        for columns, mean, factor in self._correlated:
            x[:, columns] = linalg.solve_triangular(factor, (x[:, columns] - mean).T, lower=True).T
        return x

    def from_unit(self, u: Floats) -> Floats:
        x = np.column_stack([m.distribution.ppf(u[:, j]) for j, m in enumerate(self.each)])
        for columns, mean, factor in self._correlated:
            x[:, columns] = mean + x[:, columns] @ factor.T
        return x

    def by_column(self, method: Any, x: Floats) -> Floats:
        """A method of `Marginal`, applied to each column."""
        return np.column_stack([method(m, x[:, j]) for j, m in enumerate(self.each)])

    def outside(self, x: Floats) -> Mask:
        """Beyond the support, by more than the rounding of its ends."""
        low, high = np.array([m.support for m in self.each]).T
        slack = 4 * np.finfo(float).eps * np.abs(np.nan_to_num([low, high], posinf=0, neginf=0))
        return (x < low - slack.max(axis=0)) | (x > high + slack.max(axis=0))


def standard_normals(count: int) -> Marginals:
    return Marginals([_NORMAL] * count)


def dimension(inputs: Sequence[Any]) -> int:
    """The number of columns that the inputs take."""
    return len(Marginals(inputs))


def from_unit(inputs: Sequence[Any], u: Floats) -> Floats:
    """Map (n, d) points of the unit cube to the inputs' distribution."""
    return Marginals(inputs).from_unit(u)


def _marginal(number: int, given: Any) -> Marginal:
    if isinstance(given, stats.rv_continuous) and not given.shapes:
        given = given()
    if not isinstance(getattr(given, "dist", None), stats.rv_continuous):
        raise InputError(
            f"inputs[{number}] should be a frozen continuous distribution of scipy.stats, such as "
            f"stats.norm(0, 1) or stats.multivariate_normal(mean, cov), not {type(given).__name__}."
        )
    if any(np.ndim(value) for value in (*given.args, *given.kwds.values())):
        raise InputError(
            f"inputs[{number}] has arrays as parameters. Give one distribution for each input."
        )
    marginal = _remembered(given)
    with np.errstate(invalid="ignore"):
        low, high = marginal.support
    if not low < high:
        raise InputError(f"inputs[{number}] has parameters outside the range of {marginal.family}.")
    return marginal
