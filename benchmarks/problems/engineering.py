"""Test functions of the literature on computer experiments."""

import numpy as np
from scipy import stats

from benchmarks.problems.problem import Problem, gauss_mean
from mlcf.core.runs import Floats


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


PROBLEMS = [
    Problem(
        "borehole",
        borehole,
        lambda: gauss_mean(lambda x: borehole(x, 1), _BOREHOLE, (8, 64, 4, 1, 6, 1, 6, 3)),
        smooth=True,
        inputs=_BOREHOLE,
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
        inputs=_CIRCUIT,
    ),
    Problem("ishigami", ishigami, lambda: 3.5, smooth=True, inputs=_box(*[(-np.pi, np.pi)] * 3)),
    Problem(
        "forrester",
        forrester,
        lambda: gauss_mean(lambda x: forrester(x, 1), _LINE, (40,)),
        smooth=True,
        inputs=_LINE,
        costs=(1, 5),
        sizes=(100, 20),
        budget=100,
        tolerance=0.001,
    ),
]
