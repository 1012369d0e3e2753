"""Problems of design under limits on failure probabilities. A margin below 0 is a failure.

The first four are published. The others have 3 design variables or 6 inputs, and limits of 1e-3.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from benchmarks.problem import Floats

Outputs = dict[str, Floats]


@dataclass(frozen=True)
class DesignProblem:
    """The mean of the output `price` is minimised. Each other output is a margin.

    limits     the probability of failure that each margin is allowed.
    published  the optimum that was published, and what it cost.
    """

    outputs: Callable[..., Outputs]
    variables: dict[str, tuple[float, float]]
    inputs: dict[str, dict[str, Any]]
    limits: dict[str, float]
    published: tuple[float, str] | None = None
    correlations: list[dict[str, Any]] = field(default_factory=list)


def _normal(mean: float | str, sd: float | str) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "sd": sd}


def _lognormal(mean: float | str, sd: float | str) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "sd": sd}


def _column(k: Floats, modulus: Floats, length: Floats, b: Floats, h: Floats) -> Outputs:
    """The condition h ≤ b is a margin that does not vary with the inputs."""
    buckling = k * np.pi**2 * modulus * b * h**3 / (12 * length**2)
    return {"price": b * h, "buckles": buckling - 1.4622e6, "shape": b - h}


def _youn_choi(x1: Floats, x2: Floats, d1: Floats, d2: Floats) -> Outputs:
    return {
        "price": d1 + d2,
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def _cantilever(r: Floats, e: Floats, x: Floats, y: Floats, w: Floats, t: Floats) -> Outputs:
    stress = 600 * y / (w * t**2) + 600 * x / (w**2 * t)
    sag = 4e6 / (e * w * t) * np.hypot(y / t**2, x / w**2)
    return {"price": w * t, "yields": 1 - stress / r, "sags": 1 - sag / 2.2535}


def _short_column(p: Floats, m: Floats, y: Floats, b: Floats, h: Floats) -> Outputs:
    return {"price": b * h, "yields": 1 - 4 * m / (b * h**2 * y) - (p / (b * h * y)) ** 2}


def _footing(
    load: Floats,
    push: Floats,
    angle: Floats,
    cohesion: Floats,
    weight: Floats,
    modulus: Floats,
    width: Floats,
    depth: Floats,
) -> Outputs:
    """A strip footing's bearing capacity under an inclined load, and its settlement."""
    slope = np.tan(np.radians(angle))
    nq = np.exp(np.pi * slope) * np.tan(np.radians(45 + angle / 2)) ** 2
    pressure = cohesion * (nq - 1) / slope + weight * (depth * nq + width * (nq - 1) * slope)
    return {
        "price": width * (1 + 0.8 * depth),
        "bears": pressure * width * (1 - push / load) ** 2 / load - 1,
        "settles": 0.05 - load * np.log1p(8 / width) / (modulus * (1 + depth / 2)),
    }


def _cooler(
    power: Floats,
    air: Floats,
    film: Floats,
    metal: Floats,
    made: Floats,
    length: Floats,
    thickness: Floats,
    fan: Floats,
) -> Outputs:
    """A chip on 20 fins, whose thickness is made to a tolerance."""
    transfer = film * fan**0.6
    decay = np.sqrt(2 * transfer / (metal * made / 1000))
    conductance = 2 * transfer * np.tanh(decay * length / 1000) / decay
    price = 1 + length * thickness / 40 + fan**2 / 20
    return {"price": price, "overheats": 85 - air - power * (0.2 + 1 / conductance)}


_THREE_SIGMA = float(special.ndtr(-3))
DESIGNS = {
    "column": DesignProblem(
        _column,
        {"b": (150, 350), "h": (150, 350)},
        {
            "k": _lognormal(0.6, "10%"),
            "modulus": _lognormal(1e4, "5%"),
            "length": _lognormal(3000, "1%"),
        },
        {"buckles": 0.05, "shape": 0.05},
        (238.45**2, "5 million runs without a fit"),
    ),
    "youn-choi": DesignProblem(
        _youn_choi,
        {"d1": (0, 10), "d2": (0, 10)},
        {"x1": _normal("d1", 0.3), "x2": _normal("d2", 0.3)},
        dict.fromkeys(("g1", "g2", "g3"), _THREE_SIGMA),
        (3.45393 + 3.27499, "up to 60 runs"),
    ),
    "cantilever": DesignProblem(
        _cantilever,
        {"w": (1, 4), "t": (1, 4)},
        {
            "r": _normal(40_000, 2000),
            "e": _normal(2.9e7, 1.45e6),
            "x": _normal(500, 100),
            "y": _normal(1000, 100),
        },
        dict.fromkeys(("yields", "sags"), _THREE_SIGMA),
        (9.52, "176 runs, with gradients"),
    ),
    "short-column": DesignProblem(
        _short_column,
        {"b": (5, 15), "h": (15, 25)},
        {"p": _normal(500, 100), "m": _normal(2000, 400), "y": _lognormal(5, 0.5)},
        {"yields": float(special.ndtr(-2.5))},
        (216.7, "88 runs, with Hessians"),
        [{"between": ["p", "m"], "pearson": 0.5}],
    ),
    "footing": DesignProblem(
        _footing,
        {"width": (1, 4), "depth": (0.5, 2.5)},
        {
            "load": _lognormal(500, "12%"),
            "push": {"distribution": "gumbel", "mean": 40, "sd": 10},
            "angle": _normal(30, 2),
            "cohesion": _lognormal(8, "25%"),
            "weight": _normal(19, 1),
            "modulus": _lognormal(20_000, "15%"),
        },
        dict.fromkeys(("bears", "settles"), 1e-3),
    ),
    "cooler": DesignProblem(
        _cooler,
        {"length": (15, 60), "thickness": (0.5, 2), "fan": (1, 6)},
        {
            "power": _normal(60, 5),
            "air": _normal(30, 3),
            "film": _lognormal(25, "10%"),
            "metal": _normal(180, 10),
            "made": _normal("thickness", "5%"),
        },
        {"overheats": 1e-3},
    ),
}
