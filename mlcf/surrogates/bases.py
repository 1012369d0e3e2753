"""Functions of one input that have mean zero: orthonormal polynomials, and cosines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Integers
from mlcf.inputs.marginals import Continuous, Discrete, Marginal

HIGHEST_DEGREE = 48
_HIGHEST_COMPUTED = 20
_NEGLIGIBLE = 1e-12
_ORTHOGONAL = 1e-9
# Positive values that span more than this factor may be simpler in their logarithm.
_WIDE_RANGE = 10


@dataclass(frozen=True, eq=False)
class Recurrence:
    """bₖ₊₁ pₖ₊₁(t) = (t − aₖ) pₖ(t) − bₖ pₖ₋₁(t), from p₀ = 1.

    error  how far from zero the first polynomials' means may be.
    """

    a: Floats
    b: Floats
    error: float = 0.0

    def __call__(self, t: Floats, degree: int) -> Floats:
        """p₁ onwards, along a new last axis; zero past the last whose mean is known."""
        table = np.zeros((degree + 2, *t.shape))
        table[1] = 1
        for k in range(min(degree, len(self.a))):
            table[k + 2] = ((t - self.a[k]) * table[k + 1] - self.b[k] * table[k]) / self.b[k + 1]
        return np.moveaxis(table[2:], 0, -1)


_K = np.arange(HIGHEST_DEGREE + 1.0)
HERMITE = Recurrence(np.zeros(HIGHEST_DEGREE), np.sqrt(_K))
_LEGENDRE = Recurrence(np.full(HIGHEST_DEGREE, 0.5), _K / (2 * np.sqrt(np.abs(4 * _K**2 - 1))))


def polynomials(
    marginals: Sequence[Marginal], x: Floats, columns: Integers, degree: int, raw: bool = True
) -> Floats:
    """(n, columns, degree) in each input itself if `raw`, and else in its transform, if it has
    one. An input without moments always takes its transform, and a choice has its contrasts."""
    t = np.empty((len(x), len(columns)))
    table = np.empty((*t.shape, degree))
    groups: dict[Recurrence, list[int]] = {}
    for at, j in enumerate(columns):
        marginal = marginals[j]
        if isinstance(marginal, Discrete) and not marginal.ordered:
            table[:, at] = contrasts(marginal, x[:, j], degree)
            continue
        family = recurrence(marginal)
        if len(family.a) and (raw or not has_transform(marginal)):
            t[:, at] = marginal.standardized(x[:, j])
        elif isinstance(marginal, Discrete):
            logged = _logged(marginal)
            least = marginal.values[0] / _WIDE_RANGE
            t[:, at] = logged.standardized(np.log(np.maximum(x[:, j], least)))
            family = recurrence(logged)
        else:
            t[:, at], family = marginal.to_normal(x[:, j]), HERMITE
        groups.setdefault(family, []).append(at)
    for family, group in groups.items():
        table[:, group] = family(t[:, group], degree)
    return table


def has_transform(marginal: Marginal) -> bool:
    """Whether the output may be simpler in another variable: a continuous input's normal score,
    or a discrete one's logarithm."""
    if isinstance(marginal, Continuous):
        return marginal.family != "norm" and (marginal.family != "uniform" or marginal.mixed)
    low, high = marginal.support
    return marginal.family != "choice" and 0 < _WIDE_RANGE * low < high


def contrasts(choice: Discrete, x: Floats, count: int) -> Floats:
    """(n, count) orthonormal functions of a choice, each of one word against all less likely."""
    order = np.argsort(-choice.probabilities, kind="stable")
    width = min(count, len(order) - 1)
    own = choice.probabilities[order]
    rest = np.cumsum(own[::-1])[::-1][1 : width + 1]
    own, rank = own[:width], np.argsort(order)[choice.index(x), None]
    columns = (rank == np.arange(width)) * rest - (rank > np.arange(width)) * own
    return np.pad(columns / np.sqrt(own * rest * (own + rest)), ((0, 0), (0, count - width)))


@lru_cache(maxsize=256)
def _logged(marginal: Discrete) -> Discrete:
    return Discrete(np.log(marginal.values), marginal.probabilities)


@lru_cache(maxsize=256)
def recurrence(marginal: Marginal) -> Recurrence:
    """In the standard coordinate: Stieltjes's procedure, on the input's quadrature rule."""
    if marginal.family in ("norm", "uniform"):
        return HERMITE if marginal.family == "norm" else _LEGENDRE
    t, _, weights = marginal.rule
    exact = isinstance(marginal, Discrete)
    a, b, errors = [], [0.0], [0.0]
    previous, current = np.zeros_like(t), np.ones_like(t)
    with np.errstate(all="ignore"):
        for _ in range(min(_HIGHEST_COMPUTED, len(t) - 1)):
            centre = weights @ (t * current**2)
            following = (t - centre) * current - b[-1] * previous
            norm = np.sqrt(weights @ following**2)
            previous, current = current, following / norm
            parts = weights * current
            # Stop where rounding has grown at a lone value, or where the rule's ends matter, which
            # they do if the moment does not exist.
            flaw = parts.sum() / _ORTHOGONAL if exact else parts[[0, -1]] / _NEGLIGIBLE
            if not np.abs(flaw).max() < np.abs(parts).sum():
                break
            a.append(float(centre))
            b.append(float(norm))
            errors.append(0.0 if exact else abs(2 * parts[::2].sum()))
    return Recurrence(np.array(a), np.array(b), max(errors[:3]))


MOST_COSINES = 256
# The quantile itself would leave a tail without detail, so that of a wider input is used.
_WIDENING = 1.7
_VALUES_AT_ONCE = 8192


def cosines(marginal: Marginal, x: Floats, count: int) -> Floats:
    """(n, count), in order of frequency."""
    if isinstance(marginal, Discrete) and not marginal.ordered:
        return contrasts(marginal, x, count)
    if isinstance(marginal, Discrete):
        # There are no more different functions than values.
        distinct = np.arange(1, count + 1) < len(marginal.values)
        return (_waves(marginal.to_unit(x), count) - _means(marginal, count)) * distinct
    if marginal.bounded:
        return _waves(marginal.to_unit(x), count)
    waves = _unbounded(marginal, marginal.standardized(x), marginal.to_normal(x), count)
    return waves - _means(marginal, count)


def _waves(u: Floats, count: int) -> Floats:
    return np.sqrt(2) * np.cos(np.pi * u[:, None] * np.arange(1, count + 1))


def _unbounded(marginal: Marginal, t: Floats, scores: Floats, count: int) -> Floats:
    """They grow in a tail that is heavier than a normal one, as the output is likely to."""
    waves = _waves(special.ndtr(scores / _WIDENING), count)
    has_mean = len(recurrence(marginal).a) > 0
    return waves * np.hypot(1, (t - scores) / 2)[:, None] if has_mean else waves


@lru_cache(maxsize=1024)
def _means(marginal: Marginal, count: int) -> Floats:
    t, scores, weights = marginal.rule
    if isinstance(marginal, Discrete):
        parts = np.array_split(np.arange(len(t)), 1 + len(t) // _VALUES_AT_ONCE)
        u = marginal.to_unit(marginal.values)
        return np.sum([weights[part] @ _waves(u[part], count) for part in parts], axis=0)
    return weights @ _unbounded(marginal, t, scores, count)
