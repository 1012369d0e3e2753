"""Kernels: radial profiles, and kernels of mean zero with parameters for each input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy.spatial.distance import pdist

from mlcf.core.runs import Floats

# Gives φ and its derivatives in u, up to an order.
Profile = Callable[[Floats, int], list[Floats]]

_MEDIAN_POINTS = 1000


def squared_exponential(u: Floats, order: int) -> list[Floats]:
    """exp(−r² / 2)."""
    # Far smaller values would become subnormal numbers, which are slow.
    value = np.exp(np.maximum(-u, -200.0))
    negative = -value
    return [negative if i % 2 else value for i in range(order + 1)]


def matern52(u: Floats, order: int) -> list[Floats]:
    """(1 + s + s² / 3) exp(−s), with s = √5 r."""
    s = np.sqrt(10 * u)
    decay = np.exp(np.maximum(-s, -200.0)) / 3
    derivatives = [(3 + s * (3 + s)) * decay, -5 * (1 + s) * decay, 25 * decay]
    if order > 2:
        # These are infinite at 0, but only ever multiply a higher power of r.
        s = np.maximum(s, 1e-7)
        derivatives.append(-125 * decay / s)
    if order > 3:
        derivatives.append(625 * decay * (1 + s) / s**3)
    return derivatives[: order + 1]


def half_squared_distances(a: Floats, b: Floats) -> Floats:
    """u between all rows of a and of b, by one matrix product."""
    left = np.column_stack([-a, (a**2).sum(axis=1) / 2, np.ones(len(a))])
    right = np.column_stack([b, np.ones(len(b)), (b**2).sum(axis=1) / 2])
    u = left @ right.T
    return np.maximum(u, 0, out=u)


def median_distance(x: Floats) -> float:
    """The median heuristic, on evenly spaced rows if there are many."""
    distances = pdist(x[:: -(-len(x) // _MEDIAN_POINTS)])
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


@dataclass(frozen=True)
class Linearised:
    """A kernel matrix K, and what tuning needs of each Kₐ = ∂K / ∂ parameter a.

    growth  (parameters,) the mean of Kₐ's diagonal.
    traces  takes a symmetric matrix W to the (parameters,) traces of W Kₐ.
    times   takes a vector v to the (n, parameters) columns Kₐ v.
    """

    matrix: Floats
    growth: Floats
    traces: Callable[[Floats], Floats]
    times: Callable[[Floats], Floats]


class Kernel(Protocol):
    def __call__(self, a: Floats, b: Floats, parameters: Floats) -> Floats:
        """The matrix between two sets of located points."""

    def linearised(self, a: Floats, parameters: Floats) -> Linearised:
        """The matrix of one set."""


class ProductKernel:
    """Πⱼ (1 + Σₖ λⱼₖ φⱼₖ(xⱼ) φⱼₖ(yⱼ)) − 1, for functions φ of mean zero, located as (n, d, m).

    The parameters are log λ.
    """

    def __call__(self, a: Floats, b: Floats, parameters: Floats) -> Floats:
        weights = np.exp(parameters).reshape(a.shape[1:])
        product = np.ones((len(a), len(b)))
        for j, weight in enumerate(weights):
            factor = (a[:, j] * weight) @ b[:, j].T
            factor += 1
            product *= factor
        product -= 1
        return product

    def linearised(self, a: Floats, parameters: Floats) -> Linearised:
        scaled = np.ascontiguousarray(
            (a * np.exp(parameters / 2).reshape(a.shape[1:])).swapaxes(0, 1)
        )
        factors = scaled @ scaled.swapaxes(1, 2).copy()
        factors += 1
        product = factors.prod(axis=0)
        diagonals = product.diagonal() / factors.diagonal(axis1=1, axis2=2)

        @cache
        def others() -> Floats:
            factors[factors == 0] = 1
            return np.divide(product, factors, out=factors)

        def traces(weights: Floats) -> Floats:
            sums = [(weights * other) @ own for other, own in zip(others(), scaled, strict=True)]
            return np.einsum("jnk,jnk->jk", sums, scaled).ravel()

        def times(vector: Floats) -> Floats:
            columns = (others() @ (scaled * vector[:, None])) * scaled
            return columns.swapaxes(0, 1).reshape(len(a), -1)

        growth = (diagonals[:, None] @ scaled**2).ravel() / len(a)
        return Linearised(product - 1, growth, traces, times)


@dataclass(frozen=True)
class AnisotropicStein:
    """Σⱼ cⱼ Sⱼ Sⱼ′ φ(½ Σ pⱼ rⱼ²) with Sⱼ = ∂ⱼ + sⱼ, for points and scores located as (n, 2, d).

    The parameters are the logs of the amplitudes c and the rates p: inverse squared length-scales.
    """

    profile: Profile

    def __call__(self, a: Floats, b: Floats, parameters: Floats) -> Floats:
        u, factors = _stein_parts(a, b, parameters)
        return _inner(self.profile(u, 2), factors)

    def linearised(self, a: Floats, parameters: Floats) -> Linearised:
        u, factors = _stein_parts(a, a, parameters)
        np.fill_diagonal(u, 0)
        profile = self.profile(u, 3)
        slope = _inner(profile[1:], factors)
        np.fill_diagonal(slope, 0)
        x, s = a[:, 0], a[:, 1]
        c, p = np.exp(parameters).reshape(2, -1)
        d = len(c)
        ones = np.ones((len(a), 1))
        for_squares, for_cross = np.hstack([x, x**2, ones]), np.hstack([x, s, x * s, ones])

        def row_sums(product: Callable[[Floats, Floats], Floats]) -> Floats:
            """Of W ∘ Kₐ, where `product(M, columns)` is (W ∘ M) columns."""

            def squares(matrix: Floats) -> Floats:
                w = product(matrix, for_squares)
                return x * (x * w[:, -1:] - 2 * w[:, :d]) + w[:, d:-1]

            w = product(profile[1], for_cross)
            cross = x * w[:, d : 2 * d] + s * w[:, :d] - w[:, 2 * d : -1] - (x * s + 1) * w[:, -1:]
            zeroth, first = c * s * product(profile[0], s), c * p * cross
            second = -c * p**2 * squares(profile[2])
            return np.hstack([zeroth + first + second, first + 2 * second + p / 2 * squares(slope)])

        by_rate = -profile[1][0, 0] * c * p
        return Linearised(
            _inner(profile[:3], factors),
            np.append(c * (s**2).mean(axis=0) + by_rate, by_rate),
            lambda weights: row_sums(lambda m, columns: (weights * m) @ columns).sum(axis=0),
            lambda vector: row_sums(lambda m, columns: m @ (columns * vector[:, None])),
        )


def _stein_parts(a: Floats, b: Floats, parameters: Floats) -> tuple[Floats, list[Floats]]:
    """u, and the factors of φ, φ′ and φ″."""
    (x, s), (y, t) = a.swapaxes(0, 1), b.swapaxes(0, 1)
    c, p = np.exp(parameters).reshape(2, -1)
    left = np.column_stack([x * c * p, s * c * p, -(x * s + 1) @ (c * p), np.ones(len(x))])
    right = np.column_stack([t, y, np.ones(len(y)), -(y * t) @ (c * p)])
    stretch = np.sqrt(2 * c) * p
    factors = [(s * c) @ t.T, left @ right.T, -half_squared_distances(x * stretch, y * stretch)]
    return half_squared_distances(x * np.sqrt(p), y * np.sqrt(p)), factors


def _inner(derivatives: list[Floats], factors: list[Floats]) -> Floats:
    total = derivatives[0] * factors[0]
    total += derivatives[1] * factors[1]
    total += derivatives[2] * factors[2]
    return total
