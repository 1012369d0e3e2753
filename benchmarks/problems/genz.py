"""Genz's (1984) six families on the unit cube, with their integrals in closed form."""

import itertools
import math

import numpy as np
from scipy import special, stats

from benchmarks.problems.problem import Problem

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


PROBLEMS = [
    Problem(
        "genz_oscillatory",
        lambda x, _: np.cos(0.7 + x @ _WAVE),
        lambda: np.cos(0.7 + _WAVE.sum() / 2) * np.prod(2 * np.sin(_WAVE / 2) / _WAVE),
        smooth=True,
        inputs=_cube(4),
    ),
    Problem(
        "genz_product_peak",
        lambda x, _: np.prod(1 / (_PEAK**-2 + (x - _CENTRE[:3]) ** 2), axis=1),
        lambda: np.prod(
            _PEAK * (np.arctan(_PEAK * (1 - _CENTRE[:3])) + np.arctan(_PEAK * _CENTRE[:3]))
        ),
        smooth=True,
        inputs=_cube(3),
    ),
    Problem(
        "genz_corner_peak",
        lambda x, _: (1 + x @ _CORNER) ** -4.0,
        _corner_peak_mean,
        smooth=True,
        inputs=_cube(3),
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
        inputs=_cube(6),
    ),
    Problem(
        "genz_kink",
        lambda x, _: np.exp(-np.abs(x - _CENTRE[:3]) @ _KINK),
        lambda: np.prod(
            (2 - np.exp(-_KINK * _CENTRE[:3]) - np.exp(-_KINK * (1 - _CENTRE[:3]))) / _KINK
        ),
        smooth=False,
        inputs=_cube(3),
    ),
    Problem(
        "genz_jump",
        lambda x, _: np.exp(x @ _JUMP) * (x < _EDGE).all(axis=1),
        lambda: np.prod(np.expm1(_JUMP * _EDGE) / _JUMP),
        smooth=False,
        inputs=_cube(3),
    ),
]
