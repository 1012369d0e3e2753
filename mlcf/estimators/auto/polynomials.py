"""Polynomials that are orthonormal under one input's distribution, so each has mean zero."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Integers
from mlcf.inputs.marginals import Marginal, Marginals

HIGHEST_DEGREE = 48
_HIGHEST_COMPUTED = 20
_NORMAL_SCORES = np.linspace(-12, 12, 1201)
_NEGLIGIBLE = 1e-12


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
        found = np.zeros((degree + 2, *t.shape))
        found[1] = 1
        for k in range(min(degree, len(self.a))):
            found[k + 2] = ((t - self.a[k]) * found[k + 1] - self.b[k] * found[k]) / self.b[k + 1]
        return np.moveaxis(found[2:], 0, -1)


_K = np.arange(HIGHEST_DEGREE + 1.0)
HERMITE = Recurrence(np.zeros(HIGHEST_DEGREE), np.sqrt(_K))
_LEGENDRE = Recurrence(np.full(HIGHEST_DEGREE, 0.5), _K / (2 * np.sqrt(np.abs(4 * _K**2 - 1))))


def polynomials(
    marginals: Marginals, x: Floats, columns: Integers, degree: int, raw: bool = True
) -> Floats:
    """(n, columns, degree) in each input itself, if `raw` and it has moments, or if it is uniform;
    else in its normal score."""
    t = np.empty((len(x), len(columns)))
    groups: dict[Recurrence, list[int]] = {}
    for at, j in enumerate(columns):
        marginal = marginals.each[j]
        own = (raw or marginal.family == "uniform") and len(recurrence(marginal).a)
        t[:, at] = marginal.standardized(x[:, j]) if own else marginal.to_normal(x[:, j])
        groups.setdefault(recurrence(marginal) if own else HERMITE, []).append(at)
    found = np.empty((*t.shape, degree))
    for family, group in groups.items():
        found[:, group] = family(t[:, group], degree)
    return found


@lru_cache(maxsize=256)
def recurrence(marginal: Marginal) -> Recurrence:
    """In the standard coordinate: Stieltjes's procedure, on a trapezoid rule in normal scores."""
    if marginal.family in ("norm", "uniform"):
        return HERMITE if marginal.family == "norm" else _LEGENDRE
    t, _, weights = rule(marginal)
    a, b, errors = [], [0.0], [0.0]
    previous, current = np.zeros_like(t), np.ones_like(t)
    with np.errstate(all="ignore"):
        for _ in range(_HIGHEST_COMPUTED):
            centre = weights @ (t * current**2)
            following = (t - centre) * current - b[-1] * previous
            norm = np.sqrt(weights @ following**2)
            previous, current = current, following / norm
            parts = weights * current
            # Stop where the rule's ends matter, which they do if the moment does not exist.
            if not np.abs(parts[[0, -1]]).max() < _NEGLIGIBLE * np.abs(parts).sum():
                break
            a.append(float(centre))
            b.append(float(norm))
            errors.append(abs(2 * parts[::2].sum()))
    return Recurrence(np.array(a), np.array(b), max(errors[:3]))


@lru_cache(maxsize=256)
def rule(marginal: Marginal) -> tuple[Floats, Floats, Floats]:
    """Nodes in the standard coordinate, their normal scores, and their weights."""
    z = _NORMAL_SCORES
    tails = special.ndtr(-np.abs(z))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Some quantile functions give up far out in a tail. Those nodes are dropped.
        warnings.simplefilter("ignore")
        given = marginal.distribution
        x = np.concatenate([given.ppf(tails[z < 0]), given.isf(tails[z >= 0])])
    usable = np.isfinite(x)
    weights = np.exp(-(z[usable] ** 2) / 2)
    return marginal.standardized(x[usable]), z[usable], weights / weights.sum()
