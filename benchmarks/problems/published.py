"""Published test functions from UQTestFuns, which the `peers` extra installs.

    python -m benchmarks.problems.published     computes published.json again

Figures are published for `PUBLISHED` only, and methods are developed on `PRACTICE` only.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from mlcf.core.runs import Floats
from mlcf.inputs.designs import unit_points

_REFERENCES = Path(__file__).with_suffix(".json")
_SCRAMBLINGS = 8

# A number after a colon is the count of inputs, for a function that takes any.
_PUBLISHED = """Borehole CantileverBeam2D ConvexFailDomain DampedOscillator Dette8D DetteCurved
    Flood FourBranch Friedman10D GaytonHat HyperSphere Ishigami Moon3D MorrisM:10 OTLCircuit
    OTLCircuit20D Piston Piston20D Portfolio3D RobotArm RSCircularBar RSCircularPipeCrack
    RSDampedOscillator RSQuadratic RSSpeedReducerShaft SobolG:6 Sulfur UndampedOscillator Welch20D
    WingWeight"""
_PRACTICE = """Ackley:3 Alemazkoor2D Alemazkoor20D BratleyA:4 BratleyB:5 BratleyC:4 BratleyD:6
    Cheng2D DampedCosine DetteExp Franke1 Franke2 GenzContinuous:4 GenzCornerPeak:5
    GenzDiscontinuous:3 GenzGaussian:6 GenzOscillatory:4 GenzProductPeak:3 GramacySine LimNonPoly
    LinkletterSine McLainS5 Oakley1D Rosenbrock:4 SobolGStar:4 SobolLevitan:8"""


@dataclass(frozen=True)
class TestFunction:
    """Call it on (n, d) points. `reference` holds what `reference_values` gave."""

    name: str

    @cached_property
    def _function(self) -> Any:
        import uqtestfuns

        name, *dimension = self.name.split(":")
        return getattr(uqtestfuns, name)(*map(int, dimension))

    @cached_property
    def inputs(self) -> list[Any]:
        return [_frozen(m.distribution, *m.parameters) for m in self._function.prob_input.marginals]

    @property
    def reference(self) -> dict[str, Any]:
        return _stored()[self.name]

    def __call__(self, x: Floats) -> Floats:
        return self._function(x)


PUBLISHED = [TestFunction(name) for name in _PUBLISHED.split()]
PRACTICE = [TestFunction(name) for name in _PRACTICE.split()]


def points(inputs: Sequence[Any], count: int, design: str, *seed: int) -> Floats:
    unit = unit_points(design, len(inputs), 0, count, seed)
    return np.column_stack([m.ppf(column) for m, column in zip(inputs, unit.T, strict=True)])


def reference_values(
    function: Callable[[Floats], Floats], inputs: Sequence[Any], count: int
) -> dict[str, Any]:
    """From independent scramblings of `count` Sobol points. `doubt` has their standard errors."""
    values = np.array([function(points(inputs, count, "sobol", 0, k)) for k in range(_SCRAMBLINGS)])
    q90, q95 = np.quantile(values, [0.9, 0.95])
    each = {
        "mean": values.mean(axis=1),
        "sd": values.std(axis=1),
        "q95": np.quantile(values, 0.95, axis=1),
        "above_q90": (values > q90).mean(axis=1),
    }
    found = {name: float(column.mean()) for name, column in each.items()}
    doubt = {name: float(stats.sem(column)) for name, column in each.items()}
    # Jansen's estimator of the total indices.
    a, b = np.hsplit(points([*inputs, *inputs], count // 2, "sobol", 1), 2)
    base, columns = function(a), np.arange(len(inputs))
    moves = [function(np.where(columns == j, b, a)) - base for j in columns]
    total = [float(np.mean(move**2) / (2 * values.var())) for move in moves]
    return found | {"sd": values.std(), "q90": q90, "q95": q95, "total": total, "doubt": doubt}


def _frozen(kind: str, a: float, b: float, *more: float) -> Any:
    if kind == "trunc-gumbel":
        return _CutGumbel(a=(more[0] - a) / b, b=(more[1] - a) / b, name=kind)(a, b)
    makers: dict[str, Callable[[], Any]] = {
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: stats.lognorm(b, scale=np.exp(a)),
        "uniform": lambda: stats.uniform(a, b - a),
        "gumbel": lambda: stats.gumbel_r(a, b),
        "triangular": lambda: stats.triang((more[0] - a) / (b - a), a, b - a),
        "trunc-normal": lambda: stats.truncnorm((more[0] - a) / b, (more[1] - a) / b, a, b),
    }
    return makers[kind]()


class _CutGumbel(stats.rv_continuous):
    def _kept(self) -> tuple[float, float]:
        low, high = np.exp(-np.exp(-np.array([self.a, self.b])))
        return low, high - low

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(-x - np.exp(-x)) / self._kept()[1]

    def _cdf(self, x: Floats) -> Floats:
        low, mass = self._kept()
        return (np.exp(-np.exp(-x)) - low) / mass

    def _ppf(self, u: Floats) -> Floats:
        low, mass = self._kept()
        return -np.log(-np.log(low + mass * u))


@cache
def _stored() -> dict[str, dict[str, Any]]:
    return json.loads(_REFERENCES.read_text())


if __name__ == "__main__":
    lines = [
        f'"{f.name}": {json.dumps(reference_values(f, f.inputs, count))}'
        for functions, count in ((PUBLISHED, 2**18), (PRACTICE, 2**16))
        for f in functions
    ]
    _REFERENCES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
