"""Problems that are formulas: Genz's (1984) six families on the unit cube, test functions of the
literature on computer experiments, and awkward cases that trip estimators up."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import special, stats

from benchmarks.problem import Floats, Inputs, Problem, gauss_mean, noise

_WAVE = np.array([2.4, 1.8, 1.2, 0.6])
_PEAK = np.array([2.5, 1.8, 1.2])
_CORNER = np.array([0.9, 0.6, 0.35])
_BELL = np.array([1.6, 1.3, 1.0, 0.8, 0.6, 0.4])
_KINK = np.array([4.0, 2.5, 1.5])
_JUMP = np.array([1.5, 1.0, 0.5])
_CENTRE = np.array([0.35, 0.6, 0.45, 0.7, 0.3, 0.55])
_EDGE = np.array([0.65, 0.8, 1.0])


def _cube(dimension: int) -> list[object]:
    return [stats.uniform(0, 1)] * dimension


def _corner_peak_mean() -> float:
    corners = np.array(list(itertools.product((0, 1), repeat=len(_CORNER))))
    total = np.sum((-1.0) ** corners.sum(axis=1) / (1 + corners @ _CORNER))
    return total / (math.factorial(len(_CORNER)) * _CORNER.prod())


GENZ = [
    Problem(
        "genz_oscillatory",
        lambda x, _: np.cos(0.7 + x @ _WAVE),
        lambda: np.cos(0.7 + _WAVE.sum() / 2) * np.prod(2 * np.sin(_WAVE / 2) / _WAVE),
        smooth=True,
        inputs=Inputs(_cube(4)),
    ),
    Problem(
        "genz_product_peak",
        lambda x, _: np.prod(1 / (_PEAK**-2 + (x - _CENTRE[:3]) ** 2), axis=1),
        lambda: np.prod(
            _PEAK * (np.arctan(_PEAK * (1 - _CENTRE[:3])) + np.arctan(_PEAK * _CENTRE[:3]))
        ),
        smooth=True,
        inputs=Inputs(_cube(3)),
    ),
    Problem(
        "genz_corner_peak",
        lambda x, _: (1 + x @ _CORNER) ** -4.0,
        _corner_peak_mean,
        smooth=True,
        inputs=Inputs(_cube(3)),
    ),
    Problem(
        "genz_gaussian",
        lambda x, _: np.exp(-np.square(_BELL * (x - _CENTRE)).sum(axis=1)),
        lambda: np.prod(
            np.sqrt(np.pi)
            * (special.erf(_BELL * (1 - _CENTRE)) + special.erf(_BELL * _CENTRE))
            / (2 * _BELL)
        ),
        smooth=True,
        inputs=Inputs(_cube(6)),
    ),
    Problem(
        "genz_kink",
        lambda x, _: np.exp(-np.abs(x - _CENTRE[:3]) @ _KINK),
        lambda: np.prod(
            (2 - np.exp(-_KINK * _CENTRE[:3]) - np.exp(-_KINK * (1 - _CENTRE[:3]))) / _KINK
        ),
        smooth=False,
        inputs=Inputs(_cube(3)),
    ),
    Problem(
        "genz_jump",
        lambda x, _: np.exp(x @ _JUMP) * (x < _EDGE).all(axis=1),
        lambda: np.prod(np.expm1(_JUMP * _EDGE) / _JUMP),
        smooth=False,
        inputs=Inputs(_cube(3)),
    ),
]


def _box(*ranges: tuple[float, float]) -> list[object]:
    return [stats.uniform(low, high - low) for low, high in ranges]


_BOREHOLE = _box(
    (0.05, 0.15),
    (100, 50_000),
    (63_070, 115_600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12_045),
)
_CIRCUIT = _box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
_LINE = _box((0, 1))


def borehole(x: Floats, level: int) -> Floats:
    """Water flow (Morris, Mitchell and Ylvisaker, 1993); level 0 is from Xiong et al. (2013)."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x.T
    factor, offset = ((5.0, 1.5), (2 * np.pi, 1.0))[level]
    ratio = np.log(reach / radius)
    resistance = offset + 2 * length * upper / (ratio * radius**2 * conductivity) + upper / lower
    return factor * upper * (upper_head - lower_head) / (ratio * resistance)


def circuit(x: Floats, level: int = 0) -> Floats:
    """The midpoint voltage of a push-pull circuit (Ben-Ari and Steinberg, 2007)."""
    base1, base2, feedback, collector1, collector2, gain = x.T
    load = gain * (collector2 + 9)
    bias = 12 * base2 / (base1 + base2) + 0.74
    return (bias * load + 11.35 * feedback + 0.74 * feedback * load / collector1) / (
        load + feedback
    )


def ishigami(x: Floats, level: int = 0) -> Floats:
    """Ishigami and Homma (1990)."""
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def forrester(x: Floats, level: int) -> Floats:
    """Forrester, Sóbester and Keane (2007), whose cheap level has the wrong scale and a tilt."""
    fine = (6 * x[:, 0] - 2) ** 2 * np.sin(12 * x[:, 0] - 4)
    return fine if level else fine / 2 + 10 * (x[:, 0] - 0.5) - 5


ENGINEERING = [
    Problem(
        "borehole",
        borehole,
        lambda: gauss_mean(lambda x: borehole(x, 1), _BOREHOLE, (8, 64, 4, 1, 6, 1, 6, 3)),
        smooth=True,
        inputs=Inputs(_BOREHOLE),
        costs=(1, 10),
        sizes=(100, 20),
        budget=500,
        tolerance=0.05,
    ),
    Problem(
        "circuit",
        circuit,
        lambda: gauss_mean(circuit, _CIRCUIT, (10, 8, 3, 8, 4, 16)),
        smooth=True,
        inputs=Inputs(_CIRCUIT),
    ),
    Problem(
        "ishigami", ishigami, lambda: 3.5, smooth=True, inputs=Inputs(_box(*[(-np.pi, np.pi)] * 3))
    ),
    Problem(
        "forrester",
        forrester,
        lambda: gauss_mean(lambda x: forrester(x, 1), _LINE, (40,)),
        smooth=True,
        inputs=Inputs(_LINE),
        costs=(1, 5),
        sizes=(100, 20),
        budget=100,
        tolerance=0.001,
    ),
]

_FEW = np.append([0.6, 0.4, 0.3], np.full(27, 0.003))
_MANY = 0.5 / np.arange(1, 101)
_PLANE = [stats.norm(), stats.uniform()]
_WAVE_MEAN = np.exp(-0.5) * np.sin(1) * (np.e - 1)


def _wave(x: Floats) -> Floats:
    return np.sin(1 + x[:, 0]) * np.exp(x[:, 1])


def _skewed_mean() -> float:
    """E exp(−G/2) · E B² + E exp(−X) + E W², for the four inputs in turn."""
    return 1.5**-2 * (2 * 3) / (7 * 8) + 0.5 + special.gamma(1 + 2 / 1.5)


AWKWARD = [
    Problem(
        "unlike_scales",
        lambda x, _: 1e-12 * _wave(np.column_stack([(x[:, 0] - 3e9) / 1e7, x[:, 1] / 1e-8])),
        lambda: 1e-12 * _WAVE_MEAN,
        smooth=True,
        inputs=Inputs([stats.norm(3e9, 1e7), stats.uniform(0, 1e-8)]),
    ),
    Problem(
        "huge_offset",
        lambda x, _: 1e12 + 1e5 * _wave(x),
        lambda: 1e12 + 1e5 * _WAVE_MEAN,
        smooth=True,
        inputs=Inputs(_PLANE),
    ),
    Problem(
        "skewed_inputs",
        lambda x, _: np.exp(-x[:, 0] / 2) * x[:, 1] ** 2 + np.exp(-x[:, 2]) + x[:, 3] ** 2,
        _skewed_mean,
        smooth=True,
        inputs=Inputs([stats.gamma(2), stats.beta(2, 5), stats.expon(), stats.weibull_min(1.5)]),
    ),
    Problem(
        "heavy_tail",
        lambda x, _: x[:, 0] * x[:, 1],
        lambda: np.exp((1.0**2 + 0.6**2) / 2),
        smooth=True,
        inputs=Inputs([stats.lognorm(1.0), stats.lognorm(0.6)]),
    ),
    Problem(
        "student_input",
        lambda x, _: np.abs(x[:, 0]) + x[:, 1],
        lambda: 1.5,
        smooth=False,
        inputs=Inputs([stats.t(4), stats.uniform()]),
    ),
    Problem(
        "few_of_30",
        lambda x, _: np.cos(0.5 + x @ _FEW),
        lambda: np.cos(0.5) * np.exp(-_FEW @ _FEW / 2),
        smooth=True,
        inputs=Inputs([stats.norm()] * 30),
    ),
    Problem(
        "inputs_100",
        lambda x, _: np.exp(x @ _MANY),
        lambda: np.prod(np.expm1(_MANY) / _MANY),
        smooth=True,
        inputs=Inputs([stats.uniform()] * 100),
    ),
    Problem(
        "noisy",
        lambda x, _: _wave(x) + 0.3 * noise(x),
        lambda: _WAVE_MEAN,
        smooth=False,
        inputs=Inputs(_PLANE),
    ),
    Problem("pure_noise", lambda x, _: noise(x), lambda: 0.0, smooth=False, inputs=Inputs(_PLANE)),
    Problem(
        "constant_term",
        lambda x, level: _wave(x) + 0.25 * level,
        lambda: _WAVE_MEAN + 0.25,
        smooth=True,
        inputs=Inputs(_PLANE),
        costs=(1, 4),
        sizes=(110, 10),
    ),
    Problem(
        "two_runs",
        lambda x, level: _wave(x) + (0, 0.1, 0.11)[level] * x[:, 0],
        lambda: _WAVE_MEAN,
        smooth=True,
        inputs=Inputs(_PLANE),
        costs=(1, 4, 16),
        sizes=(100, 18, 2),
    ),
]
