"""Discretised problems whose exact models have closed forms, for the benchmark of `limit`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.problem import Floats, gauss_mean, noise

DOUBLING = tuple(4 * 2**level for level in range(8))


@dataclass(frozen=True)
class Discretised:
    """solve     takes the (n, 2) inputs and a number of cells or steps.
    exact     the exact model's output, or for a random one its mean given the inputs.
    counts    of cells or steps at each level. A run costs the count to this `power`.
    settings  a level's, from its count; `limit` is where they are exact.
    """

    name: str
    kind: str
    order: float
    solve: Callable[[Floats, int], Floats]
    exact: Callable[[Floats], Floats]
    inputs: Sequence[Any]
    counts: Sequence[int] = DOUBLING
    power: float = 1
    misleads: bool = False
    settings: Callable[[int], dict[str, float]] = lambda count: {"cells": count}
    limit: dict[str, float] = field(default_factory=lambda: {"cells": np.inf})

    @functools.cached_property
    def mean(self) -> float:
        return gauss_mean(self.exact, self.inputs, (48, 48))


def between(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def increments(x: Floats, steps: int) -> Floats:
    """(n, steps) of a Brownian path on [0, 1] that the inputs' bits fix. Lévy's construction halves
    each step in turn, so that all levels follow one path."""
    path = noise(x)[:, None]
    while (count := path.shape[1]) < steps:
        labelled = np.column_stack([np.repeat(x, count, axis=0), np.tile(np.arange(count), len(x))])
        bridge = noise(labelled, count).reshape(path.shape) / (2 * np.sqrt(count))
        path = np.stack([path / 2 + bridge, path / 2 - bridge], axis=2).reshape(len(x), -1)
    return path


def _nodes(cells: int) -> Floats:
    return np.linspace(0, 1, cells + 1)[:, None]


def _middles(cells: int) -> Floats:
    return (np.arange(cells)[:, None] + 0.5) / cells


def _stepped(rate: Callable[[float, Any], Any], start: Any, steps: int, method: str) -> Any:
    y, h = start, 1 / steps
    for t in np.arange(steps) * h:
        k1 = rate(t, y)
        if method == "euler":
            y = y + h * k1
            continue
        k2 = rate(t + h / 2, y + h / 2 * k1)
        if method == "midpoint":
            y = y + h * k2
            continue
        k3 = rate(t + h / 2, y + h / 2 * k2)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(t + h, y + h * k3))
    return y


def _integral_of_solution(below: Floats, on: Floats, above: Floats, load: Floats) -> Floats:
    """∫u of linear elements with u = 0 at both ends. Each array is (inner nodes, points)."""
    on, load = on.copy(), load.copy()
    for i in range(1, len(on)):
        factor = below[i] / on[i - 1]
        on[i], load[i] = on[i] - factor * above[i - 1], load[i] - factor * load[i - 1]
    u = total = np.zeros(on.shape[1])
    for i in reversed(range(len(on))):
        u = (load[i] - above[i] * u) / on[i]
        total = total + u
    return total / (len(on) + 1)


def root(x: Floats, cells: int) -> Floats:
    t = _nodes(cells)
    return np.trapezoid(np.sqrt(t) / (1 + x[:, 0] * t), axis=0) / (cells * x[:, 1])


def simpson(x: Floats, cells: int) -> Floats:
    ends, middles = (1 / (x[:, 1] + x[:, 0] * t**2) for t in (_nodes(cells), _middles(cells)))
    return (np.trapezoid(ends, axis=0) + 2 * middles.sum(axis=0)) / (3 * cells)


def verlet(x: Floats, steps: int) -> Floats:
    place, speed, pull = np.ones(len(x)), x[:, 1], x[:, 0] ** 2 / (2 * steps)
    for _ in range(steps):
        speed = speed - pull * place
        place = place + speed / steps
        speed = speed - pull * place
    return place


def _stiff_exact(x: Floats) -> Floats:
    k, w = x.T
    return k * (k * np.cos(w) + w * np.sin(w) - k * np.exp(-k)) / (k**2 + w**2)


def call(x: Floats, steps: int) -> Floats:
    growth = 1 + x[:, :1] / steps + x[:, 1:] * increments(x, steps)
    return np.maximum(growth.prod(axis=1) - 1, 0)


def _call_exact(x: Floats) -> Floats:
    drift, sd = x.T
    return np.exp(drift) * special.ndtr(drift / sd + sd / 2) - special.ndtr(drift / sd - sd / 2)


def relaxation(x: Floats, steps: int) -> Floats:
    kept = (1 - x[:, :1] / steps) ** np.arange(steps + 1)[::-1]
    return (2 * kept[:, 0] + x[:, 1] * (kept[:, 1:] * increments(x, steps)).sum(axis=1)) ** 2


def _relaxation_exact(x: Floats) -> Floats:
    return 4 * np.exp(-2 * x[:, 0]) - x[:, 1] ** 2 * np.expm1(-2 * x[:, 0]) / (2 * x[:, 0])


def bar(x: Floats, cells: int) -> Floats:
    stiffness = np.exp(x[:, 0] * _middles(cells)) * cells
    left, right = stiffness[:-1], stiffness[1:]
    return _integral_of_solution(-left, left + right, -right, 0 * left + x[:, 1] / cells)


def _bar_exact(x: Floats) -> Floats:
    a = x[:, 0]
    m0, m1, m2 = (
        special.gammainc(k + 1, a) * special.gamma(k + 1) / a ** (k + 1) for k in range(3)
    )
    return x[:, 1] * (m2 - m1**2 / m0)


def convection(x: Floats, cells: int) -> Floats:
    ones = np.ones((cells - 1, len(x)))
    diffusion = ones * cells / x[:, 0]
    bands = -diffusion - 0.5, 2 * diffusion, 0.5 - diffusion
    return _integral_of_solution(*bands, x[:, 1] * _nodes(cells)[1:-1] / cells)


def _convection_exact(x: Floats) -> Floats:
    peclet = x[:, 0]
    layer = 1 / peclet - 1 / np.expm1(peclet)
    return x[:, 1] * (1 / 6 + 1 / (2 * peclet) - (1 / 2 + 1 / peclet) * layer)


def _heat_steps(cells: int) -> int:
    return round(2 * cells**1.5 / 5) * 2


def heat(x: Floats, cells: int) -> Floats:
    """A sine is an eigenvector of linear elements, so implicit Euler only scales it."""
    cosine, steps = np.cos(np.pi / cells), _heat_steps(cells)
    rate = 6 * cells**2 * (1 - cosine) / (2 + cosine)
    return x[:, 1] * (1 + x[:, 0] * rate / steps) ** -steps


def singular(x: Floats, cells: int) -> Floats:
    """The energy of u = a t^0.85 + b t², which linear elements match at the nodes."""
    t = _nodes(cells)
    return cells * (np.diff(x[:, 0] * t**0.85 + x[:, 1] * t**2, axis=0) ** 2).sum(axis=0)


def _singular_exact(x: Floats) -> Floats:
    a, b = x.T
    return a**2 * 0.85**2 / 0.7 + 4 * 0.85 * a * b / 1.85 + 4 * b**2 / 3


def torsion(x: Floats, cells: int) -> Floats:
    """∫u, where −a u_ss − b u_tt = 1 on the unit square, by linear triangles in sine modes."""
    angles = np.arange(1, cells, 2) * np.pi / (2 * cells)
    rates, loads = (2 * cells * np.sin(angles)) ** 2, 2 / (cells * np.tan(angles)) ** 2
    total = np.zeros(len(x))
    for rate, load in zip(rates, loads, strict=True):
        total += load * (loads / (x[:, :1] * rate + x[:, 1:] * rates)).sum(axis=1)
    return total


def _torsion_exact(x: Floats) -> Floats:
    odd, aspect = np.arange(1, 4000, 2)[:, None], np.sqrt(x[:, 0] / x[:, 1])
    series = (np.tanh(odd * np.pi * aspect / 2) / odd.astype(float) ** 5).sum(axis=0)
    return (1 - 192 / (np.pi**5 * aspect) * series) / (12 * x[:, 0])


_STEP: dict[str, Any] = {"settings": lambda count: {"step": 1 / count}, "limit": {"step": 0}}

# fmt: off
DISCRETISED = [
    Discretised(
        "pole", "quadrature", 0.5,
        lambda x, n: (np.exp(-x[:, 0] * _middles(n)) / np.sqrt(_middles(n))).mean(axis=0) * x[:, 1],
        lambda x: np.sqrt(np.pi / x[:, 0]) * special.erf(np.sqrt(x[:, 0])) * x[:, 1],
        [between(0.5, 3), stats.norm(1, 0.2)],
    ),
    Discretised(
        "root", "quadrature", 1.5,
        root,
        lambda x: (2 / x[:, 0] - 2 * np.arctan(x[:, 0] ** 0.5) / x[:, 0] ** 1.5) / x[:, 1],
        [between(0.5, 4), stats.lognorm(0.2)],
    ),
    Discretised(
        "simpson", "quadrature", 4, simpson,
        lambda x: np.arctan(np.sqrt(x[:, 0] / x[:, 1])) / np.sqrt(x[:, 0] * x[:, 1]),
        [between(1, 3), between(0.8, 1.5)], counts=(1, 2, 3, 5, 8, 13, 21, 34),
    ),
    Discretised(
        "aliased", "quadrature", 2,
        lambda x, n: np.trapezoid(_nodes(n) * np.sin(x[:, 0] * _nodes(n)), axis=0) / n * x[:, 1],
        lambda x: (np.sin(x[:, 0]) / x[:, 0] - np.cos(x[:, 0])) / x[:, 0] * x[:, 1],
        [between(49, 51), between(1, 2)], misleads=True,
    ),
    Discretised(
        "logistic", "ODE", 1,
        lambda x, n: _stepped(lambda _, y: x[:, 0] * y * (1 - y), x[:, 1], n, "euler"),
        lambda x: 1 / (1 + (1 / x[:, 1] - 1) * np.exp(-x[:, 0])),
        [stats.norm(3, 0.3), between(0.05, 0.2)], **_STEP,
    ),
    Discretised(
        "drag", "ODE", 4,
        lambda x, n: _stepped(lambda _, y: x[:, 0] * (1 - y**2), x[:, 1], n, "rk4"),
        lambda x: np.tanh(x[:, 0] + np.arctanh(x[:, 1])),
        [between(1, 2), between(-0.5, 0.5)], counts=(2, 4, 8, 16, 32, 64, 128), **_STEP,
    ),
    Discretised(
        "stiff", "ODE", 2,
        lambda x, n: _stepped(lambda t, y: x[:, 0] * (np.cos(x[:, 1] * t) - y), 0, n, "midpoint"),
        _stiff_exact, [between(20, 28), between(2, 4)], misleads=True, **_STEP,
    ),
    Discretised(
        "spring", "ODE", 2, verlet,
        lambda x: np.cos(x[:, 0]) + x[:, 1] * np.sin(x[:, 0]) / x[:, 0],
        [between(4, 6), stats.norm(0, 1)], counts=(5, 10, 25, 50, 100, 250, 500), **_STEP,
    ),
    Discretised("call", "SDE", 1, call, _call_exact, [between(0.5, 1), between(0.2, 0.4)],
                counts=(1, *(2**level for level in range(1, 9))), **_STEP),
    Discretised("relaxation", "SDE", 1, relaxation, _relaxation_exact,
                [between(1, 2), between(0.3, 0.6)], counts=(2, *DOUBLING), **_STEP),
    Discretised(
        "maximum", "SDE", 0.5,
        lambda x, n: x[:, 1] + x[:, 0] * increments(x, n).cumsum(axis=1).max(axis=1, initial=0),
        lambda x: x[:, 1] + x[:, 0] * np.sqrt(2 / np.pi),
        [between(0.5, 1), stats.norm(0, 1)], **_STEP,
    ),
    Discretised("bar", "elements", 2, bar, _bar_exact, [between(0.5, 3), stats.norm(1, 0.1)]),
    Discretised("convection", "elements", 2, convection, _convection_exact,
                [between(60, 120), between(1, 2)], misleads=True),
    Discretised(
        "heat", "elements", 1.5, heat, lambda x: x[:, 1] * np.exp(-np.pi**2 * x[:, 0]),
        [stats.lognorm(0.3, scale=0.1), between(1, 2)], power=2.5, misleads=True,
        settings=lambda count: {"cells": count, "step": 1 / _heat_steps(count)},
        limit={"cells": np.inf, "step": 0},
    ),
    Discretised("singular", "elements", 0.7, singular, _singular_exact,
                [between(0.3, 0.6), between(1, 2)], misleads=True),
    Discretised("torsion", "elements", 2, torsion, _torsion_exact,
                [stats.lognorm(0.3), between(0.5, 2)], counts=DOUBLING[:6], power=2),
]
# fmt: on
