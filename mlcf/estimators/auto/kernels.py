"""Kernels of mean zero with parameters for each input, and their derivatives in those."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlcf.estimators.kernels import Profile, half_squared_distances
from mlcf.estimators.runs import Floats

# Takes an (n, n) matrix W to the (n, parameters) row sums of W ∘ ∂K / ∂ log parameter.
Derivative = Callable[[Floats], Floats]


class Kernel(Protocol):
    def __call__(self, a: Floats, b: Floats, parameters: Floats) -> Floats:
        """The matrix between two sets of located points."""

    def linearised(self, a: Floats, parameters: Floats) -> tuple[Floats, Derivative]:
        """The matrix of one set, and its derivative."""


class ProductKernel:
    """Πⱼ (1 + Σₖ λⱼₖ φⱼₖ(xⱼ) φⱼₖ(yⱼ)) − 1, for functions φ of mean zero, located as (n, d, m)."""

    def __call__(self, a: Floats, b: Floats, parameters: Floats) -> Floats:
        count, inputs, _ = a.shape
        weighted = np.dstack([a * parameters.reshape(inputs, -1), np.ones((count, inputs))])
        plain = np.dstack([b, np.ones((len(b), inputs))])
        product = weighted[:, 0] @ plain[:, 0].T
        for j in range(1, inputs):
            product *= weighted[:, j] @ plain[:, j].T
        product -= 1
        return product

    def linearised(self, a: Floats, parameters: Floats) -> tuple[Floats, Derivative]:
        scaled = np.ascontiguousarray((a * np.sqrt(parameters).reshape(a.shape[1:])).swapaxes(0, 1))
        factors = scaled @ scaled.swapaxes(1, 2).copy()
        factors += 1
        product = factors.prod(axis=0)

        def derivative(weights: Floats) -> Floats:
            whole = weights * product
            sums = [(whole / factor) @ own for factor, own in zip(factors, scaled, strict=True)]
            return np.hstack(sums * scaled)

        return product - 1, derivative


@dataclass(frozen=True)
class AnisotropicStein:
    """Σⱼ cⱼ Sⱼ Sⱼ′ φ(½ Σ pⱼ rⱼ²) with Sⱼ = ∂ⱼ + sⱼ, for points and scores located as (n, 2, d).

    The parameters are the amplitudes c, then the rates p: inverse squared length-scales.
    """

    profile: Profile

    def __call__(self, a: Floats, b: Floats, parameters: Floats) -> Floats:
        u, factors = _stein_parts(a, b, parameters)
        return _inner(self.profile(u, 2), factors)

    def linearised(self, a: Floats, parameters: Floats) -> tuple[Floats, Derivative]:
        u, factors = _stein_parts(a, a, parameters)
        profile = self.profile(u, 3)
        slope = _inner(profile[1:], factors)
        np.fill_diagonal(slope, 0)
        x, s = a[:, 0], a[:, 1]
        c, p = parameters.reshape(2, -1)

        def squares(w: Floats) -> Floats:
            return x**2 * w.sum(axis=1)[:, None] - 2 * x * (w @ x) + w @ x**2

        def derivative(weights: Floats) -> Floats:
            w = weights * profile[1]
            cross = x * (w @ s) + s * (w @ x) - w @ (x * s) - (x * s + 1) * w.sum(axis=1)[:, None]
            zeroth, first = c * s * ((weights * profile[0]) @ s), c * p * cross
            second = -c * p**2 * squares(weights * profile[2])
            by_rate = first + 2 * second + p / 2 * squares(weights * slope)
            return np.hstack([zeroth + first + second, by_rate])

        return _inner(profile[:3], factors), derivative


def _stein_parts(a: Floats, b: Floats, parameters: Floats) -> tuple[Floats, list[Floats]]:
    """u, and the factors of φ, φ′ and φ″."""
    (x, s), (y, t) = a.swapaxes(0, 1), b.swapaxes(0, 1)
    c, p = parameters.reshape(2, -1)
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
