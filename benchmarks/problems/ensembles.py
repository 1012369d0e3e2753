"""Sets of models that are no refinements of one another. Each lists its target last."""

from __future__ import annotations

import functools
import runpy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.problem import Floats, Inputs, Problem, gauss_mean

_BRACKET_FILE = Path(__file__).resolve().parents[2] / "examples" / "models" / "bracket.py"
_MODULUS_SHAPE = np.sqrt(np.log1p(0.05**2))
_BRACKET = [
    stats.uniform(50, 40),
    stats.uniform(0.2, 0.4),
    stats.uniform(0.25, 0.1),
    stats.lognorm(_MODULUS_SHAPE, scale=70_000 * np.exp(-(_MODULUS_SHAPE**2) / 2)),
    stats.norm(5000, 500),
]
_THEORIES = (("prism",), ("bernoulli",), ("timoshenko",), ("elements", 1), ("elements", 8))
_COLUMN = [
    stats.uniform(5, 10),
    stats.uniform(15, 10),
    stats.norm(500, 100),
    stats.norm(2000, 400),
    stats.lognorm(0.5, scale=np.exp(5)),
]
_STEEPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_WELLS = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
_DEPTHS = np.array([[0.5, 0.5, 2, 4], [1, 1.2, 3, 3.2]])


def tunable(x: Floats, level: int) -> Floats:
    """PyApprox's tunable ensemble, at its default angle of 1."""
    power, angle = 2 * level + 1, (np.pi / 6, 1, np.pi / 2)[level]
    return np.sqrt(2 * power + 1) * x**power @ np.array([np.cos(angle), np.sin(angle)])


def short_column(x: Floats, level: int) -> Floats:
    """After Peherstorfer, Willcox and Gunzburger (2016), doi:10.1137/15M1046472."""
    width, depth, force, moment, strength = x.T
    bending = (1, 1, 1, 3.8, 4)[level] * moment / (width * depth**2 * strength)
    factor = (width * (1 + moment), 1 + moment, 1, 1 + (moment - 2000) / 4000, 1)[level]
    return 1 - bending - (factor * force / (width * depth * strength)) ** 2


def branin(x: Floats, level: int) -> Floats:
    """This and the next two are the two-fidelity functions of the package mf2."""
    a, b = (0.7, 1.0)[level] * x.T
    valley = b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6
    value = valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 22.5 * b
    return value if level else value + 20 * (0.9 + x[:, 0]) ** 2 - 50


def bohachevsky(x: Floats, level: int) -> Floats:
    a, b = (0.7, 1.0)[level] * x[:, 0], x[:, 1]
    value = a**2 + 2 * b**2 - 0.3 * np.cos(3 * np.pi * a) - 0.4 * np.cos(4 * np.pi * b) + 0.7
    return value if level else value + x.prod(axis=1) - 12


def hartmann(x: Floats, level: int) -> Floats:
    distance = (_STEEPNESS * (x[:, None] - _WELLS) ** 2).sum(axis=2)
    wells = np.exp(-distance) if level else np.exp(-4) * (1 + (4 - distance) / 9) ** 9
    return -(2.58 + wells @ _DEPTHS[level]) / 1.94


def _hartmann_mean() -> float:
    """Each well is a product of normal densities."""
    wells = stats.norm(_WELLS, (2 * _STEEPNESS) ** -0.5)
    factors = np.sqrt(np.pi / _STEEPNESS) * (wells.cdf(1) - wells.cdf(0.1)) / 0.9
    return float(-(2.58 + factors.prod(axis=1) @ _DEPTHS[1]) / 1.94)


@functools.cache
def _deflection() -> Any:
    return runpy.run_path(str(_BRACKET_FILE))["deflection"]


def bracket(x: Floats, level: int) -> Floats:
    """The example's three beam theories, and two meshes of scikit-fem."""
    return np.array([_deflection()(*point, *_THEORIES[level]) for point in x])


def _bracket_mean() -> float:
    """The deflection goes with 1 / modulus, whose mean is known from its median."""
    at_median = gauss_mean(lambda x: bracket(x, 4), _BRACKET, (7, 6, 4, 1, 1))
    return float(at_median * np.exp(_MODULUS_SHAPE**2 / 2))


def _by_gauss_rule(
    function: Callable[[Floats, int], Floats],
    marginals: Sequence[Any],
    costs: tuple[float, ...],
    orders: Sequence[int],
) -> Problem:
    def answer() -> float:
        return gauss_mean(lambda x: function(x, len(costs) - 1), marginals, orders)

    return Problem(function.__name__, function, answer, True, Inputs(marginals), costs)


ENSEMBLES = [
    Problem(
        "polynomial",
        lambda x, level: x[:, 0] ** (level + 1),
        lambda: 1 / 5,
        smooth=True,
        inputs=Inputs([stats.uniform()]),
        costs=(1, 10, 100, 1000),
    ),
    _by_gauss_rule(tunable, [stats.uniform(-1, 2)] * 2, (1, 10, 100), (3, 3)),
    _by_gauss_rule(short_column, _COLUMN, (5, 10, 20, 50, 100), (16, 12, 2, 1, 20)),
    _by_gauss_rule(branin, [stats.uniform(-5, 15), stats.uniform(0, 15)], (1, 10), (30, 3)),
    _by_gauss_rule(bohachevsky, [stats.uniform(-5, 10)] * 2, (1, 10), (80, 80)),
    Problem(
        "hartmann",
        hartmann,
        _hartmann_mean,
        smooth=True,
        inputs=Inputs([stats.uniform(0.1, 0.9)] * 6),
        costs=(1, 10),
    ),
    Problem(
        "bracket",
        bracket,
        _bracket_mean,
        smooth=True,
        inputs=Inputs(_BRACKET),
        costs=(1, 2, 3, 30, 100),
    ),
]
