"""Cases that trip estimators up, each with its mean in closed form."""

import numpy as np
from scipy import special, stats

from benchmarks.problems.problem import Problem, noise
from mlcf.core.runs import Floats

_FEW = np.append([0.6, 0.4, 0.3], np.full(27, 0.003))
_MANY = 0.5 / np.arange(1, 101)
_PLANE = [stats.norm(), stats.uniform()]
_WAVE_MEAN = np.exp(-0.5) * np.sin(1) * (np.e - 1)


def _wave(x: Floats) -> Floats:
    return np.sin(1 + x[:, 0]) * np.exp(x[:, 1])


def _skewed_mean() -> float:
    """E exp(−G/2) · E B² + E exp(−X) + E W², for the four inputs in turn."""
    return 1.5**-2 * (2 * 3) / (7 * 8) + 0.5 + special.gamma(1 + 2 / 1.5)


PROBLEMS = [
    Problem(
        "unlike_scales",
        lambda x, _: 1e-12 * _wave(np.column_stack([(x[:, 0] - 3e9) / 1e7, x[:, 1] / 1e-8])),
        lambda: 1e-12 * _WAVE_MEAN,
        smooth=True,
        inputs=[stats.norm(3e9, 1e7), stats.uniform(0, 1e-8)],
    ),
    Problem(
        "huge_offset",
        lambda x, _: 1e12 + 1e5 * _wave(x),
        lambda: 1e12 + 1e5 * _WAVE_MEAN,
        smooth=True,
        inputs=_PLANE,
    ),
    Problem(
        "skewed_inputs",
        lambda x, _: np.exp(-x[:, 0] / 2) * x[:, 1] ** 2 + np.exp(-x[:, 2]) + x[:, 3] ** 2,
        _skewed_mean,
        smooth=True,
        inputs=[stats.gamma(2), stats.beta(2, 5), stats.expon(), stats.weibull_min(1.5)],
    ),
    Problem(
        "heavy_tail",
        lambda x, _: x[:, 0] * x[:, 1],
        lambda: np.exp((1.0**2 + 0.6**2) / 2),
        smooth=True,
        inputs=[stats.lognorm(1.0), stats.lognorm(0.6)],
    ),
    Problem(
        "student_input",
        lambda x, _: np.abs(x[:, 0]) + x[:, 1],
        lambda: 1.5,
        smooth=False,
        inputs=[stats.t(4), stats.uniform()],
    ),
    Problem(
        "few_of_30",
        lambda x, _: np.cos(0.5 + x @ _FEW),
        lambda: np.cos(0.5) * np.exp(-_FEW @ _FEW / 2),
        smooth=True,
        inputs=[stats.norm()] * 30,
    ),
    Problem(
        "inputs_100",
        lambda x, _: np.exp(x @ _MANY),
        lambda: np.prod(np.expm1(_MANY) / _MANY),
        smooth=True,
        inputs=[stats.uniform()] * 100,
    ),
    Problem(
        "noisy",
        lambda x, _: _wave(x) + 0.3 * noise(x),
        lambda: _WAVE_MEAN,
        smooth=False,
        inputs=_PLANE,
    ),
    Problem("pure_noise", lambda x, _: noise(x), lambda: 0.0, smooth=False, inputs=_PLANE),
    Problem(
        "constant_term",
        lambda x, level: _wave(x) + 0.25 * level,
        lambda: _WAVE_MEAN + 0.25,
        smooth=True,
        inputs=_PLANE,
        costs=(1, 4),
        sizes=(110, 10),
    ),
    Problem(
        "two_runs",
        lambda x, level: _wave(x) + (0, 0.1, 0.11)[level] * x[:, 0],
        lambda: _WAVE_MEAN,
        smooth=True,
        inputs=_PLANE,
        costs=(1, 4, 16),
        sizes=(100, 18, 2),
    ),
]
