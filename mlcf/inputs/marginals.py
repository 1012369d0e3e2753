"""The distribution of one input: continuous, or over a list of values."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Integers, Mask
from mlcf.inputs.cut import Cut

_QUARTILE = special.ndtri(0.75)
_SMALLEST_TAIL = 1e-16
_NORMAL_SCORES = np.linspace(-12, 12, 1201)
# A table may hold a listed value to fewer digits than the campaign file does.
_ROUNDED = 1e-5


class Marginal(ABC):
    """Its standard coordinate is (x − centre) / scale, and its normal score is Φ⁻¹(F(x))."""

    @property
    @abstractmethod
    def family(self) -> str:
        """SciPy's name for it, or "cut", "discrete" or "choice"."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def standard(self) -> tuple[float, float]:
        """Centre and scale."""

    @property
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation. One that does not exist is not finite."""

    @property
    @abstractmethod
    def rule(self) -> tuple[Floats, Floats, Floats]:
        """A quadrature rule: nodes in the standard coordinate, their normal scores, and weights."""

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
        """The values that it cannot take, rounding apart."""

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.support).all())

    def standardized(self, x: Floats) -> Floats:
        centre, scale = self.standard
        return (x - centre) / scale


@dataclass(frozen=True)
class Continuous(Marginal):
    """A frozen SciPy distribution, or a `Cut` one.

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
        found = centre + scale * mean, scale * np.sqrt(weights @ (t - mean) ** 2)
        mean, sd = np.where(self.bounded | np.isfinite(exact), found, np.inf).tolist()
        return mean, sd

    @cached_property
    def rule(self) -> tuple[Floats, Floats, Floats]:
        """The trapezoid rule in normal scores."""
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
        """From the nearer tail, so that no digits are lost."""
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


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """Increasing values and their probabilities. The values of a choice among words number the
    words, and are not `ordered`. A single value is a constant."""

    values: Floats
    probabilities: Floats
    ordered: bool = True

    @classmethod
    def of(cls, values: Any, weights: Any = None, *, ordered: bool = True) -> Discrete:
        """From values in any order, which may repeat. Left out, their weights are equal."""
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
        """Of the nearest value."""
        return np.searchsorted(self.values[1:] / 2 + self.values[:-1] / 2, x)

    def to_unit(self, x: Floats) -> Floats:
        """The middle of the value's step in the distribution function: its mid-rank."""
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
