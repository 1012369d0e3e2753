"""Random functions of one standardised variable, by the kind of trouble that they give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from mlcf.core.runs import Floats


@dataclass(frozen=True)
class Shape:
    """`breaks` are where quadrature must take care."""

    function: Callable[[Floats], Floats]
    breaks: Sequence[float] = ()

    def scaled(self, factor: float, offset: float = 0.0) -> Shape:
        return Shape(lambda t: offset + factor * self.function(t), self.breaks)


LINE = Shape(lambda t: t)


def wave(rng: Generator) -> Shape:
    rate, phase = rng.uniform(0.3, 1.3), rng.uniform(0, 2 * np.pi)
    return Shape(lambda t: np.cos(rate * t + phase))


def growth(rng: Generator) -> Shape:
    rate = rng.uniform(-0.4, 0.2)
    return Shape(lambda t: np.exp(rate * t))


def cubic(rng: Generator) -> Shape:
    coefficients = rng.standard_normal(4) * [0.05, 0.3, 1, 0]
    return Shape(lambda t: np.polyval(coefficients, t).astype(float))


def sigmoid(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.3, 0.9), rng.uniform(-1, 1)
    return Shape(lambda t: np.tanh(rate * (t - centre)))


def hill(rng: Generator) -> Shape:
    width, centre = rng.uniform(1.5, 4), rng.uniform(-1.5, 1.5)
    return Shape(lambda t: 1 / (1 + ((t - centre) / width) ** 2))


def smooth(rng: Generator) -> Shape:
    return (wave, growth, cubic, sigmoid)[rng.integers(4)](rng)


def fold(rng: Generator, centred: bool = False) -> Shape:
    centre = 0.0 if centred else rng.uniform(-0.8, 0.8)
    return Shape(lambda t: np.abs(t - centre), [centre])


def hinge(rng: Generator) -> Shape:
    centre = rng.uniform(-0.5, 1.3)
    return Shape(lambda t: np.maximum(t - centre, 0), [centre])


def cusp(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.2, 1.2), rng.uniform(-1, 1)
    return Shape(lambda t: np.exp(-rate * np.abs(t - centre)), [centre])


def step(rng: Generator, least: float = 0.05, most: float = 0.5) -> Shape:
    """Of an event whose chance, for a normal variable, lies between `least` and `most`."""
    edge = -special.ndtri(rng.uniform(least, most))
    return Shape(lambda t: 1.0 * (t > edge), [edge])


def stairs(rng: Generator) -> Shape:
    edges = np.sort(rng.uniform(-1.6, 1.6, rng.integers(2, 6)))
    return Shape(lambda t: np.searchsorted(edges, t).astype(float), edges.tolist())


def bell(rng: Generator) -> Shape:
    width, centre = rng.uniform(0.4, 1), rng.uniform(-1, 1)
    return Shape(lambda t: np.exp(-(((t - centre) / width) ** 2) / 2), [centre])


def spike(rng: Generator) -> Shape:
    width, centre = rng.uniform(0.1, 0.5), rng.uniform(-1, 1)
    return Shape(lambda t: 1 / (1 + ((t - centre) / width) ** 2), [centre])


def exponential(rng: Generator, least: float = 0.9, most: float = 1.3) -> Shape:
    rate = rng.uniform(least, most)
    return Shape(lambda t: np.exp(rate * t))


def pole(rng: Generator, at: float | None = None) -> Shape:
    """An integrable singularity with a finite variance: a logarithm, or a power."""
    centre, power = rng.uniform(-1, 1) if at is None else at, rng.uniform(0.1, 0.35)
    if rng.random() < 0.4:
        return Shape(lambda t: -np.log(np.abs(t - centre) + 1e-15), [centre])
    return Shape(lambda t: (np.abs(t - centre) + 1e-15) ** -power, [centre])
