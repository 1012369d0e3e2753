"""The families of random problems. The error bar is calibrated on some, and judged on the rest."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import stats

from benchmarks.generator import shapes as s
from benchmarks.generator.input_kinds import correlated, data_sheets, discrete, records
from benchmarks.generator.shapes import Shape
from benchmarks.generator.variables import MIXED, UNIFORM, Space, axes, diagonal, posterior, ridges
from benchmarks.problems.problem import Problem, noise
from mlcf.core.runs import Floats

# A sum of products. Each product has at most one shape for each variable, by its number.
Terms = list[dict[int, Shape]]
Maker = Callable[[Generator], Shape]

_CUBE_EDGE = -math.sqrt(3)
_HEAVY = (stats.lognorm(0.6), stats.lognorm(0.9), stats.t(5), stats.expon())


@dataclass(frozen=True)
class Family:
    """`noise` is added, and `relative_noise` multiplies. Coarser levels distort the variables."""

    space: Callable[[Generator], Space]
    terms: Callable[[Generator, int], Terms]
    smooth: bool = False
    levels: int = 1
    noise: float = 0.0
    relative_noise: float = 0.0


def _sized(
    make: Callable[[Generator, int], Space], least: int, most: int
) -> Callable[[Generator], Space]:
    """Small numbers of inputs are the likelier."""
    return lambda rng: make(rng, int(np.exp(rng.uniform(np.log(least), np.log(most + 1)))))


def _cube(rng: Generator, dimension: int) -> Space:
    return axes([UNIFORM] * dimension)


def _mixed(rng: Generator, dimension: int) -> Space:
    return axes([MIXED[i] for i in rng.integers(len(MIXED), size=dimension)])


def _skewed(rng: Generator, dimension: int) -> Space:
    return axes([_HEAVY[i] for i in rng.integers(len(_HEAVY), size=dimension)])


def _sum(make: Maker) -> Callable[[Generator, int], Terms]:
    def terms(rng: Generator, count: int) -> Terms:
        decay = rng.uniform(0.5, 1)
        return [{j: make(rng).scaled(decay**j)} for j in range(count)]

    return terms


def _product(make: Maker) -> Callable[[Generator, int], Terms]:
    """Each factor is nearer to 1 than the one before."""

    def terms(rng: Generator, count: int) -> Terms:
        decay = rng.uniform(0.5, 0.9)
        return [{j: make(rng).scaled(0.7 * decay**j, 1) for j in range(count)}]

    return terms


def _bare_product(make: Maker) -> Callable[[Generator, int], Terms]:
    return lambda rng, count: [{j: make(rng) for j in range(count)}]


def _of(*products: tuple[Maker, ...]) -> Callable[[Generator, int], Terms]:
    """Each product takes its shapes of the first few variables."""
    return lambda rng, count: [
        {j: make(rng) for j, make in enumerate(product[:count])} for product in products
    ]


def _g_function(rng: Generator, count: int) -> Terms:
    """Sobol's, whose kinks line up with the cells of a Sobol sequence."""
    offsets = np.arange(count) * rng.choice([0, 0, 0.5])
    fold = s.fold(rng, centred=True).scaled(2 / math.sqrt(3))
    return [{j: fold.scaled(1 / (1 + a), a / (1 + a)) for j, a in enumerate(offsets)}]


def _jump_on_trend(rng: Generator, count: int) -> Terms:
    angle = rng.uniform(0, np.pi)
    trend = [{0: s.LINE.scaled(np.cos(angle))}, {1: s.LINE.scaled(np.sin(angle))}]
    return [*trend, {0: s.step(rng, 0.05, 0.15).scaled(2)}]


def _cut_off(rng: Generator, count: int) -> Terms:
    """Genz's discontinuous family."""
    product = {j: s.growth(rng) for j in range(count)}
    for j in range(2):
        edge, inside = s.step(rng, 0.1, 0.6), product[j].function
        product[j] = Shape(lambda t, e=edge, g=inside: (1 - e.function(t)) * g(t), edge.breaks)  # type: ignore[misc]
    return [product]


def _pairs(make: Maker, partner: Maker = s.smooth) -> Callable[[Generator, int], Terms]:
    def terms(rng: Generator, count: int) -> Terms:
        return [
            {j: make(rng).scaled(0.7**j), (j + 1) % count: partner(rng).scaled(0.5, 1)}
            for j in range(count)
        ]

    return terms


def _line(rng: Generator) -> Shape:
    return s.LINE.scaled(rng.uniform(0.3, 1), rng.uniform(0, 2))


def _edge_pole(rng: Generator) -> Shape:
    return s.pole(rng, _CUBE_EDGE if rng.random() < 0.7 else None)


def _steep_edge(rng: Generator) -> Shape:
    return s.pole(rng, _CUBE_EDGE).scaled(3)


def _gentle(rng: Generator) -> Shape:
    return s.LINE.scaled(rng.uniform(0.1, 0.4), 1)


def _steep(rng: Generator) -> Shape:
    return s.exponential(rng, 0.5, 0.9)


CALIBRATION = {
    "smooth_sum": Family(_sized(_mixed, 1, 30), _sum(s.smooth), smooth=True),
    "smooth_product": Family(_sized(_mixed, 2, 20), _product(s.smooth), smooth=True),
    "smooth_ridge": Family(_sized(ridges, 2, 12), _of((s.smooth,)), smooth=True),
    "smooth_diagonal": Family(_sized(diagonal, 2, 6), _of((s.smooth,), (s.wave,)), smooth=True),
    "g_function": Family(_sized(_cube, 3, 8), _g_function),
    "hinge_ridge": Family(_sized(ridges, 1, 16), _of((s.hinge,))),
    "jump_on_trend": Family(_sized(ridges, 2, 4), _jump_on_trend),
    "cut_off": Family(_sized(_cube, 2, 6), _cut_off),
    "event": Family(_sized(ridges, 1, 8), _of((s.step,))),
    "bell_product": Family(_sized(_cube, 2, 5), _bare_product(s.bell)),
    "exponential_ridge": Family(_sized(ridges, 1, 8), _of((s.exponential,), (_line,))),
    "heavy_inputs": Family(_sized(_skewed, 2, 6), _pairs(s.fold, s.sigmoid)),
    "heavy_sum": Family(_sized(_skewed, 1, 3), _sum(s.fold)),
    "pole_sum": Family(_sized(_cube, 1, 6), _sum(_edge_pole)),
    "steep_edge": Family(_sized(_cube, 1, 4), _of((_steep_edge, _gentle), (_line,))),
    "noisy": Family(_sized(_mixed, 1, 8), _sum(s.smooth), noise=0.3),
    "smooth_posterior": Family(_sized(posterior, 1, 6), _sum(s.smooth), smooth=True),
    "hinge_posterior": Family(_sized(posterior, 2, 6), _of((s.hinge, _line))),
    "smooth_levels": Family(_sized(_mixed, 1, 6), _product(s.smooth), smooth=True, levels=3),
    "event_levels": Family(_sized(ridges, 1, 4), _of((s.step,), (_line,)), levels=2),
}
HELD_OUT = {
    "smooth_pairs": Family(_sized(_mixed, 2, 12), _pairs(s.smooth), smooth=True),
    "hill_product": Family(_sized(_cube, 1, 10), _bare_product(s.hill), smooth=True),
    "two_ridges": Family(_sized(ridges, 2, 30), _of((s.growth, s.wave), (s.cubic,)), smooth=True),
    "cusp_product": Family(_sized(_cube, 1, 8), _bare_product(s.cusp)),
    "fold_product": Family(_sized(_mixed, 2, 6), _bare_product(s.fold)),
    "hinge_diagonal": Family(_sized(diagonal, 2, 6), _of((s.hinge,), (s.fold,))),
    "stairs": Family(_sized(_mixed, 1, 20), _sum(s.stairs)),
    "gated_ridge": Family(_sized(ridges, 2, 10), _of((s.step, s.growth), (s.wave,))),
    "spike_ridge": Family(_sized(ridges, 1, 6), _of((s.spike, s.hill))),
    "heavy_product": Family(_sized(ridges, 2, 10), _of((_steep, _line, _steep))),
    "pole_product": Family(_sized(_cube, 1, 6), _product(_edge_pole)),
    "relative_noise": Family(_sized(_mixed, 1, 10), _product(s.smooth), relative_noise=0.4),
    "product_posterior": Family(_sized(posterior, 2, 8), _product(s.smooth), smooth=True),
    "event_posterior": Family(_sized(posterior, 1, 5), _of((s.step,), (s.sigmoid, s.hill))),
    "pairs_levels": Family(_sized(_cube, 2, 8), _pairs(s.smooth), smooth=True, levels=2),
    "hinge_levels": Family(_sized(ridges, 1, 8), _of((s.hinge, s.growth)), levels=3, noise=0.05),
    "data_sheets": Family(_sized(data_sheets, 1, 10), _pairs(s.smooth), smooth=True),
    "discrete_pairs": Family(_sized(discrete, 2, 10), _pairs(s.smooth), smooth=True),
    "discrete_kinks": Family(_sized(discrete, 2, 6), _product(s.hinge), levels=2),
    "correlated_product": Family(_sized(correlated, 1, 4), _product(s.smooth), smooth=True),
    "correlated_kinks": Family(_sized(correlated, 1, 3), _sum(s.fold)),
    "correlated_counts": Family(_sized(partial(correlated, counts=True), 1, 2), _pairs(s.smooth)),
    "records_pairs": Family(_sized(records, 2, 10), _pairs(s.smooth), smooth=True),
    "records_event": Family(_sized(records, 2, 5), _of((s.step, s.hill), (s.wave,)), levels=2),
}
FAMILIES = CALIBRATION | HELD_OUT


def problem(name: str, number: int) -> Problem:
    """The family's problem of that number. A level costs four times the one below."""
    family = FAMILIES[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    space = family.space(rng)
    variables = space.variables
    terms, distortion = family.terms(rng, len(variables)), rng.uniform(0.1, 0.4)

    def function(x: Floats, level: int) -> Floats:
        step = distortion * (4.0**-level - 4.0 ** (1 - family.levels))
        t = [variable.value(x) for variable in variables]
        t = [own + step * np.cos(other) for own, other in zip(t, t[1:] + t[:1], strict=True)]
        products = [np.prod([g.function(t[j]) for j, g in term.items()], axis=0) for term in terms]
        exact, shocks = (1 + step) * np.sum(products, axis=0), noise(x, level)
        return exact * (1 + family.relative_noise * shocks) + family.noise * shocks

    def answer() -> float:
        if space.rows is not None:
            return float(function(space.rows, family.levels - 1).mean())
        return sum(
            math.prod(variables[j].mean(g.function, g.breaks) for j, g in term.items())
            for term in terms
        )

    costs = tuple(4.0**level for level in range(family.levels))
    return Problem(
        f"{name} {number}", function, answer, family.smooth, space.inputs, space.draws, costs
    )
