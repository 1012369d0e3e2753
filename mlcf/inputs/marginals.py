"""The distribution of each input, and the Gaussian copula that correlates several inputs."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Mask
from mlcf.inputs.statement.families import parameters_of

_QUARTILE = special.ndtri(0.75)
_SMALLEST_TAIL = 1e-16
_NORMAL_SCORES = np.linspace(-12, 12, 1201)
# A table may hold a listed value to fewer digits than the campaign file does.
_ROUNDED = 1e-5


class Marginal(ABC):
    """A marginal is the distribution of one input.

    Its standard coordinate is (x − centre) / scale, and its normal score is Φ⁻¹(F(x)).
    """

    @property
    @abstractmethod
    def family(self) -> str:
        """Return SciPy's name for it, or "cut", "discrete" or "choice"."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def standard(self) -> tuple[float, float]:
        """Return the centre and the scale."""

    @property
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation. One that does not exist is not finite."""

    @property
    @abstractmethod
    def rule(self) -> tuple[Floats, Floats, Floats]:
        """Return quadrature nodes in the standard coordinate, their normal scores, and weights."""

    @abstractmethod
    def to_unit(self, x: Floats) -> Floats: ...

    @abstractmethod
    def to_normal(self, x: Floats) -> Floats: ...

    @abstractmethod
    def from_unit(self, u: Floats) -> Floats: ...

    @abstractmethod
    def from_normal(self, z: Floats) -> Floats: ...

    @abstractmethod
    def outside(self, x: Floats) -> Mask:
        """Mark the values that the input cannot take, rounding apart."""

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.support).all())

    def standardized(self, x: Floats) -> Floats:
        centre, scale = self.standard
        return (x - centre) / scale


@dataclass(frozen=True)
class Continuous(Marginal):
    """A continuous marginal wraps a frozen SciPy distribution, or a `Cut` one.

    `mixed` marks a coordinate of correlated inputs. They mix in their normal scores, so the output
    may be simpler in that score even if the distribution is uniform.
    """

    distribution: Any
    mixed: bool = False

    @cached_property
    def family(self) -> str:
        return "cut" if isinstance(self.distribution, Cut) else str(self.distribution.dist.name)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.distribution.support()
        return float(low), float(high)

    @cached_property
    def standard(self) -> tuple[float, float]:
        """A bounded input goes to [0, 1], and a normal one to N(0, 1)."""
        if self.bounded:
            return self.support[0], self.support[1] - self.support[0]
        if self.family == "norm":
            return self.moments
        lower, median, upper = self.distribution.ppf(np.array([0.25, 0.5, 0.75]))
        return median, (upper - lower) / (2 * _QUARTILE)

    @cached_property
    def moments(self) -> tuple[float, float]:
        whole = self.distribution.whole if self.family == "cut" else self.distribution
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            exact = float(whole.mean()), float(whole.std())
        if self.family != "cut":
            return exact
        (centre, scale), (t, _, weights) = self.standard, self.rule
        mean = weights @ t
        of_cut = centre + scale * mean, scale * np.sqrt(weights @ (t - mean) ** 2)
        mean, sd = np.where(self.bounded | np.isfinite(exact), of_cut, np.inf).tolist()
        return mean, sd

    @cached_property
    def rule(self) -> tuple[Floats, Floats, Floats]:
        """Use the trapezoid rule in normal scores."""
        z = _NORMAL_SCORES
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Some quantile functions give up far out in a tail. Those nodes are dropped.
            warnings.simplefilter("ignore")
            x = self.from_normal(z)
        usable = np.isfinite(x)
        weights = np.exp(-(z[usable] ** 2) / 2)
        return self.standardized(x[usable]), z[usable], weights / weights.sum()

    def to_unit(self, x: Floats) -> Floats:
        if self.family == "uniform":
            return self.standardized(x)
        if self.family == "norm":
            return special.ndtr(self.standardized(x))
        return self.distribution.cdf(x)

    def to_normal(self, x: Floats) -> Floats:
        """Work from the nearer tail, so that no digits are lost."""
        if self.family == "norm":
            return self.standardized(x)
        below = self.to_unit(x)
        above = 1 - below if self.family == "uniform" else self.distribution.sf(x)
        tail = np.maximum(np.minimum(below, above), _SMALLEST_TAIL)
        return np.where(below < above, 1, -1) * special.ndtri(tail)

    def from_unit(self, u: Floats) -> Floats:
        return self.distribution.ppf(u)

    def from_normal(self, z: Floats) -> Floats:
        tails, x = np.maximum(special.ndtr(-np.abs(z)), 1e-300), np.empty(len(z))
        x[z < 0] = self.distribution.ppf(tails[z < 0])
        x[z >= 0] = self.distribution.isf(tails[z >= 0])
        return x

    def outside(self, x: Floats) -> Mask:
        low, high = self.support
        slack = 4 * np.finfo(float).eps * np.abs(np.nan_to_num([low, high], posinf=0, neginf=0))
        return (x < low - slack.max()) | (x > high + slack.max())

    def score(self, x: Floats) -> Floats:
        """Return the derivative of the log density."""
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


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """A discrete marginal has increasing values, each with a probability.

    The values of a choice among words number the words, and are not `ordered`. A single value is a
    constant.
    """

    values: Floats
    probabilities: Floats
    ordered: bool = True

    @classmethod
    def of(cls, values: Any, weights: Any = None, *, ordered: bool = True) -> Discrete:
        """Build one from values in any order, which may repeat. The weights default to equal."""
        distinct, which = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        weights = np.bincount(which, weights)
        return cls(distinct[weights > 0], weights[weights > 0] / weights.sum(), ordered)

    @property
    def family(self) -> str:
        return "discrete" if self.ordered else "choice"

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @property
    def standard(self) -> tuple[float, float]:
        return self.moments[0], self.moments[1] or 1.0

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean = self.values[0] + self.probabilities @ (self.values - self.values[0])
        deviations = np.sqrt(self.probabilities) * np.abs(self.values - mean)
        return float(mean), float(np.hypot.reduce(deviations))

    @cached_property
    def rule(self) -> tuple[Floats, Floats, Floats]:
        return self.standardized(self.values), self.to_normal(self.values), self.probabilities

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.probabilities)

    def index(self, x: Floats) -> Integers:
        """Return the index of the nearest value."""
        return np.searchsorted(self.values[1:] / 2 + self.values[:-1] / 2, x)

    def to_unit(self, x: Floats) -> Floats:
        """Return the mid-rank, which is the middle of the value's step in the distribution."""
        return np.interp(x, self.values, self.cumulative - self.probabilities / 2)

    def to_normal(self, x: Floats) -> Floats:
        return special.ndtri(np.clip(self.to_unit(x), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))

    def from_unit(self, u: Floats) -> Floats:
        return self.values[np.searchsorted(self.cumulative[:-1], u, side="right")]

    def from_normal(self, z: Floats) -> Floats:
        return self.from_unit(special.ndtr(z))

    def outside(self, x: Floats) -> Mask:
        nearest = self.values[self.index(x)]
        gap = np.diff(self.values).min(initial=np.inf)
        return np.abs(x - nearest) > np.minimum(_ROUNDED * np.abs(nearest), gap / 1000)


class Cut:
    """This is a frozen SciPy distribution, given that it lies between `low` and `high`."""

    def __init__(self, whole: Any, low: float, high: float) -> None:
        ends = support_of(whole)
        self.whole, self._low, self._high = whole, max(low, ends[0]), min(high, ends[1])
        self.kept = float(self._between(self._low, self._high)) if self._low < self._high else 0.0

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def cdf(self, x: Floats) -> Floats:
        return np.clip(self._between(self._low, x) / self.kept, 0, 1)

    def sf(self, x: Floats) -> Floats:
        return np.clip(self._between(x, self._high) / self.kept, 0, 1)

    def ppf(self, below: Floats) -> Floats:
        return self._quantile(below, 1 - below)

    def isf(self, above: Floats) -> Floats:
        return self._quantile(1 - above, above)

    def logpdf(self, x: Floats) -> Floats:
        return self.whole.logpdf(x) - np.log(self.kept)

    def _between(self, low: Any, high: Any) -> Any:
        """Work from the nearer tail, so that a cut far out loses no digits."""
        whole, below = self.whole, self.whole.cdf(low)
        return np.where(below < 0.5, whole.cdf(high) - below, whole.sf(low) - whole.sf(high))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        below = self.whole.cdf(self._low) + self.kept * below
        above = self.whole.sf(self._high) + self.kept * above
        x, lower = np.empty(len(below)), below < above
        x[lower] = _finite_quantiles(self.whole.ppf, below[lower])
        x[~lower] = _finite_quantiles(self.whole.isf, above[~lower])
        return np.clip(x, self._low, self._high)


def support_of(distribution: Any) -> tuple[float, float]:
    """Return the range of a continuous distribution's quantiles.

    SciPy calls a circular distribution unbounded, and its `cdf` then counts whole turns. Its
    quantiles lie within one turn around the median.
    """
    low, high = distribution.support()
    if distribution.dist.name != "vonmises":
        return low, high
    parameters = parameters_of(distribution)
    half_turn = np.pi * parameters["scale"]
    return parameters["loc"] - half_turn, parameters["loc"] + half_turn


def _finite_quantiles(quantile: Callable[[Floats], Floats], tails: Floats) -> Floats:
    """Many of SciPy's quantile functions work from 1 − p, and fail in a tail that rounds away."""
    x = quantile(tails)
    for least in (_SMALLEST_TAIL, 1e-14, 1e-12):
        if (lost := ~np.isfinite(x) & (tails < least)).any():
            x[lost] = quantile(np.array([least]))
    return x


# A step function's series falls slowly, so it takes this many terms to be exact up to 0.995.
_TERMS = 2000
_STRONGEST = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Copula:
    """These columns' normal scores are `factor` times independent standard normals.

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
    """These columns are `mean` + `factor` times their coordinates, which are standard normal."""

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
    """Find the correlation ρ of the normal scores that gives the inputs the wanted one.

    By Mehler's formula theirs is Σ aₖ bₖ ρᵏ, with a and b the Hermite coefficients of the inputs,
    or of their ranks, as functions of their scores.
    """
    series = np.append(0, _hermite(first, kind) * _hermite(second, kind))

    def correlation(rho: float) -> float:
        return float(series @ rho ** np.arange(len(series)))

    least, most = correlation(-_STRONGEST), correlation(_STRONGEST)
    if not least < wanted < most:
        way_out = ", or state it as `spearman`" if kind == "pearson" else ""
        raise InputError(
            f"is {wanted:g}, but with their distributions these inputs can only have a "
            f"correlation between {least:.3g} and {most:.3g}. Weaken it{way_out}."
        )
    return wanted and optimize.brentq(
        lambda rho: correlation(rho) - wanted, -_STRONGEST, _STRONGEST, xtol=1e-14
    )


@lru_cache(maxsize=256)
def _hermite(marginal: Marginal, kind: str) -> Floats:
    """Return the Hermite coefficients from degree 1 of the input or its rank, at variance 1."""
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
    """Return Σ weights · hₖ(z) for the orthonormal Hermite polynomials, from k = 0."""
    sums, previous, current = np.empty(_TERMS + 1), np.zeros_like(z), weights
    for k in range(_TERMS + 1):
        sums[k] = current.sum()
        previous, current = current, (z * current - k**0.5 * previous) / (k + 1) ** 0.5
    return sums
