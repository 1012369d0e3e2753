"""Stein operators, applied to kernels and to polynomials. Each result integrates to zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Integers
from mlcf.surrogates.kernels import Profile, half_squared_distances

PRECONDITIONER = 0.1  # α in 1 / (1 + α |x|²)


@dataclass(frozen=True)
class Operator:
    """A Stein operator's coefficients at n points.

    Order 1 takes a vector field g to     weight ∇·g + drift·g.
    Order 2 takes a function g to         weight Δg + drift·∇g + rest g.

    With a weight δ that vanishes on the boundary, and drift ∇δ + δ ∇log π, these are
    ∇·(π δ g) / π and ∇·(π δ ∇g) / π.
    """

    x: Floats
    weight: Floats
    drift: Floats
    rest: Floats
    order: int

    @classmethod
    def langevin(cls, x: Floats, scores: Floats, order: int = 1) -> Operator:
        return cls(x, np.ones(len(x)), scores, np.zeros(len(x)), order)

    def __getitem__(self, rows: slice | Integers) -> Operator:
        return Operator(
            self.x[rows], self.weight[rows], self.drift[rows], self.rest[rows], self.order
        )

    def vanishing(self, low: Floats, high: Floats) -> Operator:
        """The Langevin operator on a box.

        δ is a product over inputs: of t (1 − t) where t runs from 0 to 1 between two ends, and of
        t / (1 + t) where t is the distance from a single end.
        """
        factors, slopes = np.ones_like(self.x), np.zeros_like(self.x)
        for j, (x, a, b) in enumerate(zip(self.x.T, low, high, strict=True)):
            if np.isfinite(a) and np.isfinite(b):
                t = (x - a) / (b - a)
                factors[:, j], slopes[:, j] = t * (1 - t), (1 - 2 * t) / (b - a)
            elif np.isfinite(a) or np.isfinite(b):
                t, sign = (x - a, 1) if np.isfinite(a) else (b - x, -1)
                factors[:, j], slopes[:, j] = t / (1 + t), sign / (1 + t) ** 2
        ones = np.ones((len(factors), 1))
        before = np.cumprod(np.hstack([ones, factors[:, :-1]]), axis=1)
        after = np.cumprod(np.hstack([ones, factors[:, :0:-1]]), axis=1)[:, ::-1]
        weight = factors.prod(axis=1)
        drift = before * slopes * after + weight[:, None] * self.drift
        return Operator(self.x, weight, drift, self.rest, self.order)

    def preconditioned(self) -> Operator:
        """The operator that takes g to this one's value at p g, for p = 1 / (1 + α |x|²)."""
        squares = (self.x**2).sum(axis=1)
        p = 1 / (1 + PRECONDITIONER * squares)
        gradient = -2 * PRECONDITIONER * p[:, None] ** 2 * self.x
        laplacian = 2 * PRECONDITIONER * p**2 * (4 * PRECONDITIONER * p * squares - self.x.shape[1])
        drift = p[:, None] * self.drift + self.order * self.weight[:, None] * gradient
        rest = self.weight * laplacian + (self.drift * gradient).sum(axis=1)
        return Operator(self.x, p * self.weight, drift, rest, self.order)


class SteinKernel:
    """k₀ between two sets of points: the operator applied to both arguments of a radial kernel.

    It is Σⱼ φ⁽ʲ⁾(u) Cⱼ, where neither u nor the Cⱼ depend on the length-scale.
    """

    def __init__(self, a: Operator, b: Operator) -> None:
        self._u = half_squared_distances(a.x, b.x)
        self._factors = (_first_order if a.order == 1 else _second_order)(a, b, 2 * self._u)

    def __call__(self, profile: Profile, lengthscale: float) -> Floats:
        rate = lengthscale**-2
        derivatives = profile(self._u * rate, len(self._factors) - 1)
        total = derivatives[-1] * self._factors[-1]
        for derivative, factor in zip(derivatives[-2::-1], self._factors[-2::-1], strict=True):
            total *= rate
            total += derivative * factor
        return total


def _first_order(a: Operator, b: Operator, squares: Floats) -> list[Floats]:
    own_a, own_b = ((side.drift * side.x).sum(axis=1) for side in (a, b))
    d = a.x.shape[1]
    left = [a.weight[:, None] * a.x, a.drift, a.weight, -own_a - d * a.weight]
    right = [b.drift, b.weight[:, None] * b.x, -own_b, b.weight]
    squares *= -a.weight[:, None]
    squares *= b.weight
    return [a.drift @ b.drift.T, np.column_stack(left) @ np.column_stack(right).T, squares]


def _second_order(a: Operator, b: Operator, squares: Floats) -> list[Floats]:
    d = a.x.shape[1]
    along_a = (a.drift * a.x).sum(axis=1)[:, None] - a.drift @ b.x.T
    along_b = (b.drift * b.x).sum(axis=1) - a.x @ b.drift.T
    weights = np.outer(a.weight, b.weight)
    mixed = along_a * b.weight + a.weight[:, None] * along_b
    rests = np.outer(a.rest, b.weight) + np.outer(a.weight, b.rest)
    return [
        np.outer(a.rest, b.rest),
        d * rests + along_a * b.rest + a.rest[:, None] * along_b - a.drift @ b.drift.T,
        squares * rests + (d + 2) * (d * weights + mixed) + along_a * along_b,
        squares * (2 * (d + 2) * weights + mixed),
        squares**2 * weights,
    ]


def stein_polynomials(operator: Operator, degree: int) -> Floats:
    """weight Δg + drift·∇g for each monomial g of exactly this degree, 1 or 2."""
    x, drift = operator.x, operator.drift
    if degree == 1:
        return drift
    i, j = np.triu_indices(x.shape[1])
    return x[:, i] * drift[:, j] + x[:, j] * drift[:, i] + 2 * np.outer(operator.weight, i == j)
