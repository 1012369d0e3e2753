"""Every usable test function of UQTestFuns, which the `peers` extra installs.

    python -m benchmarks.problems.published    # adds those that data/references.csv lacks

Three of its 77 are left out: CoffeeCup gives a curve, LinkletterInert is constant, and SolarCell
takes too long for a reference value.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import DATA, Row, read_table, write_table
from benchmarks.problem import Floats, Inputs, Problem

_REFERENCES = DATA / "references.csv"
_SCRAMBLINGS = 8

# A number after a colon is the count of inputs, for a function that takes any.
_OTHERS = """Borehole CantileverBeam2D ConvexFailDomain CurrinSine DampedOscillator Dette8D
    DetteCurved Flood Forrester1D FourBranch Franke3 Franke4 Franke5 Franke6 Friedman10D Friedman6D
    GaytonHat HigdonSine HolsclawSine HyperSphere Ishigami LimPoly LinkletterDecCoeffs
    LinkletterLinear McLainS1 McLainS2 McLainS3 McLainS4 Moon3D MorrisM:10 OTLCircuit OTLCircuit20D
    Piston Piston20D Portfolio3D RSCircularBar RSCircularPipeCrack RSDampedOscillator RSQuadratic
    RSSpeedReducerShaft RobotArm SaltelliLinear:5 SobolG:6 Sulfur UndampedOscillator Webster2D
    Welch20D WingWeight"""
_PRACTICE = """Ackley:3 Alemazkoor2D Alemazkoor20D BratleyA:4 BratleyB:5 BratleyC:4 BratleyD:6
    Cheng2D DampedCosine DetteExp Franke1 Franke2 GenzContinuous:4 GenzCornerPeak:5
    GenzDiscontinuous:3 GenzGaussian:6 GenzOscillatory:4 GenzProductPeak:3 GramacySine LimNonPoly
    LinkletterSine McLainS5 Oakley1D Rosenbrock:4 SobolGStar:4 SobolLevitan:8"""
# Methods are developed on these alone.
PRACTICE = _PRACTICE.split()
PUBLISHED = sorted([*_OTHERS.split(), *PRACTICE])


@functools.cache
def published(name: str) -> Problem:
    """Make a function, with its default inputs, a problem of one level."""
    import uqtestfuns

    kind, *dimension = name.split(":")
    function = getattr(uqtestfuns, kind)(*map(int, dimension))
    marginals = [_frozen(m.distribution, *m.parameters) for m in function.prob_input.marginals]
    return Problem(
        name,
        lambda x, _: function(x),
        lambda: reference(name)["mean"],
        smooth=False,
        inputs=Inputs(marginals),
        spread=lambda: reference(name)["sd"],
    )


@functools.cache
def reference(name: str) -> Row:
    """Read what `reference_values` gave for a function."""
    (row,) = (row for row in read_table(_REFERENCES) if row.pop("function") == name)
    total, _ = np.array(row.pop("total").split(), dtype=float), row.pop("release")
    return {key: float(text) for key, text in row.items()} | {"total": total}


def reference_values(problem: Problem, count: int) -> Row:
    """Find the finest level's statistics from independent scramblings of `count` Sobol points.

    A doubt is a standard error, and `total` holds the total Sobol indices.
    """
    finest, dimension = len(problem.costs) - 1, problem.inputs.dimension
    groups = (problem.draw(0, count, "sobol", 200 + k).x for k in range(_SCRAMBLINGS))
    values = np.array([problem.function(x, finest) for x in groups])
    q90, q95 = np.quantile(values, [0.9, 0.95])
    each = {
        "mean": values.mean(axis=1),
        "sd": values.std(axis=1),
        "q95": np.quantile(values, 0.95, axis=1),
        "above_q90": (values > q90).mean(axis=1),
    }
    row: Row = {name: float(figures.mean()) for name, figures in each.items()}
    row |= {f"{name}_doubt": float(stats.sem(figures)) for name, figures in each.items()}
    # Jansen's estimator of the total indices.
    twice = Inputs(2 * list(problem.inputs.marginals or ()))
    a, b = np.hsplit(twice.draw(np.random.default_rng(0), count // 2, "sobol").x, 2)
    base, columns = problem.function(a, finest), np.arange(dimension)
    moves = [problem.function(np.where(columns == j, b, a), finest) - base for j in columns]
    total = np.mean(np.square(moves), axis=1) / (2 * values.var())
    return row | {"sd": values.std(), "q90": q90, "q95": q95, "total": total}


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


def main() -> None:
    rows = read_table(_REFERENCES) if _REFERENCES.exists() else []
    for name in sorted(set(PUBLISHED) - {row["function"] for row in rows}):
        row = reference_values(published(name), 2**18)
        rows.append({"function": name, **row, "total": " ".join(f"{v:.6f}" for v in row["total"])})
    write_table(_REFERENCES, rows, digits=17)


if __name__ == "__main__":
    main()
