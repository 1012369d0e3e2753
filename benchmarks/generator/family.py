"""A family of random problems: sums of products of shapes, whose coarser levels are in error."""

from __future__ import annotations

import functools
import itertools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks.generator.spaces import MakeSpace, Space
from benchmarks.problem import Floats, Problem, noise


@dataclass(frozen=True)
class Shape:
    """A function of one standardised variable. `breaks` are where quadrature must take care."""

    function: Callable[[Floats], Floats]
    breaks: Sequence[float] = ()

    def scaled(self, factor: float, offset: float = 0.0) -> Shape:
        return Shape(lambda t: offset + factor * self.function(t), self.breaks)


LINE = Shape(lambda t: t)


# A sum of products. Each product has at most one shape for each variable, by its number.
Terms = list[dict[int, Shape]]
MakeShape = Callable[[Generator], Shape]
MakeTerms = Callable[[Generator, int], Terms]


@dataclass(frozen=True)
class Family:
    """A recipe for random problems.

    `dimensions`, `levels` and `rates` are ranges. A coarse level's error falls by the rate from
    one level to the next. With `warp`, it shifts the variables and scales the output. It also adds
    the terms of `error`, which are drawn afresh for each level if `erratic`. `noise` is added and
    `relative_noise` multiplies; with `common_noise`, the levels share most of it, as with one seed.
    """

    space: MakeSpace
    dimensions: tuple[int, int]
    terms: MakeTerms
    smooth: bool = False
    levels: tuple[int, int] = (1, 1)
    rates: tuple[float, float] = (4, 4)
    warp: bool = True
    error: MakeTerms | None = None
    erratic: bool = False
    noise: float = 0.0
    relative_noise: float = 0.0
    common_noise: bool = False

    def problem(self, name: str, number: int) -> Problem:
        """Make the problem that this name and number seed."""
        rng = np.random.default_rng([zlib.crc32(name.encode()), number])
        least, most = self.dimensions
        space = self.space(rng, int(_log_uniform(rng, least, most + 1)))
        count = len(space.variables)
        terms, distortion = self.terms(rng, count), rng.uniform(0.1, 0.4)
        levels = int(rng.integers(self.levels[0], self.levels[1] + 1))
        rate = _log_uniform(rng, *self.rates)
        growth = 4.0 if self.error is None else float(rng.choice([2, 4, 8]))
        mean, variance = _moments(space, terms)
        errors = []
        if self.error is not None:
            for _ in range(levels if self.erratic else 1):
                error = self.error(rng, count)
                spread = _moments(space, error)[1]
                errors.append((error, math.sqrt(variance / spread) if spread > 1e-12 else 1.0))

        def function(x: Floats, level: int) -> Floats:
            step = distortion * (rate**-level - rate ** (1 - levels))
            t = [variable.value(x) for variable in space.variables]
            if self.warp and step:
                moved = [a + step * np.cos(b) for a, b in zip(t, t[1:] + t[:1], strict=True)]
                value = (1 + step) * _evaluate(terms, moved)
            else:
                value = _evaluate(terms, t)
            if errors and step:
                error, scale = errors[level % len(errors)]
                value = value + step * scale * _evaluate(error, t)
            if not (self.noise or self.relative_noise):
                return value
            shocks = noise(x, level)
            if self.common_noise:
                shocks = math.sqrt(1 - step) * noise(x, levels) + math.sqrt(step) * shocks
            return value * (1 + self.relative_noise * shocks) + self.noise * shocks

        total = variance + self.relative_noise**2 * (variance + mean**2) + self.noise**2
        total += 2 * self.noise * self.relative_noise * mean
        costs = tuple(growth**level for level in range(levels))
        return Problem(
            f"{name} {number}",
            function,
            lambda: mean,
            self.smooth,
            space.inputs,
            costs,
            spread=lambda: math.sqrt(total),
        )


def _log_uniform(rng: Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _evaluate(terms: Terms, t: Sequence[Floats]) -> Floats:
    products = [np.prod([g.function(t[j]) for j, g in term.items()], axis=0) for term in terms]
    return np.sum(products, axis=0)


def _moments(space: Space, terms: Terms) -> tuple[float, float]:
    """Find the mean and the variance. Products with no variable in common are independent."""
    if (rows := space.inputs.population) is not None:
        values = _evaluate(terms, [variable.value(rows) for variable in space.variables])
        return float(values.mean()), float(values.var())

    @functools.cache
    def factor(j: int, *which: int) -> float:
        shapes = [terms[k][j] for k in which]
        breaks = [place for shape in shapes for place in shape.breaks]
        return space.variables[j].mean(
            lambda t: np.prod([shape.function(t) for shape in shapes], axis=0), breaks
        )

    def moment(*which: int) -> float:
        used = sorted({j for k in which for j in terms[k]})
        return math.prod(factor(j, *(k for k in which if j in terms[k])) for j in used)

    means = [moment(k) for k in range(len(terms))]
    variance = sum(
        (1 if a == b else 2) * (moment(a, b) - means[a] * means[b])
        for a, b in itertools.combinations_with_replacement(range(len(terms)), 2)
        if terms[a].keys() & terms[b].keys()
    )
    return sum(means), max(variance, 0.0)


def sum_of(make: MakeShape, least_decay: float = 0.5) -> MakeTerms:
    """Each variable has a term, which is smaller than the one before."""

    def terms(rng: Generator, count: int) -> Terms:
        decay = rng.uniform(least_decay, 1)
        return [{j: make(rng).scaled(decay**j)} for j in range(count)]

    return terms


def product_of(make: MakeShape) -> MakeTerms:
    """Each factor is nearer to 1 than the one before."""

    def terms(rng: Generator, count: int) -> Terms:
        decay = rng.uniform(0.5, 0.9)
        return [{j: make(rng).scaled(0.7 * decay**j, 1) for j in range(count)}]

    return terms


def bare_product(make: MakeShape) -> MakeTerms:
    return lambda rng, count: [{j: make(rng) for j in range(count)}]


def leading(*products: tuple[MakeShape, ...]) -> MakeTerms:
    """Each product takes its shapes of the first few variables."""
    return lambda rng, count: [
        {j: make(rng) for j, make in enumerate(product[:count])} for product in products
    ]


def scattered(*products: tuple[MakeShape, ...]) -> MakeTerms:
    """Each product takes its shapes of variables that are chosen at random."""
    return lambda rng, count: [
        {int(j): make(rng) for j, make in zip(rng.permutation(count), product, strict=False)}
        for product in products
    ]
