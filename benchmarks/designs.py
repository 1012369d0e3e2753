"""The best safe design: its true failure probability, its excess over the optimum, and its cost.

python -m benchmarks.designs [PROBLEM ...] [--replicates N]

Each problem is run with one level and a budget of 100, and with a coarse level and a budget of 50.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, special, stats
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, column, judge, options, print_table, write_table
from benchmarks.problem import Floats
from benchmarks.problems.designs import DESIGNS, DesignProblem, Outputs
from mlcf.core.errors import Diagnostic
from mlcf.designs.space import Designed

# The coarse level costs this share of the fine one.
_COARSE_COST = 0.1
_OTHER_DESIGNS = 4


class Truth:
    """A problem's own outputs at 2²⁰ Sobol points, and its optimum from a quarter of them."""

    def __init__(self, problem: DesignProblem) -> None:
        self.problem = problem
        ranges = {name: {"low": a, "high": b} for name, (a, b) in problem.variables.items()}
        self.keys = {"inputs": problem.inputs, "design_variables": ranges}
        self.space = space = Designed(problem.inputs, ranges, problem.correlations)
        unit = stats.qmc.Sobol(space.scores, rng=0).random(2**20).clip(1e-12)
        self._x = space.from_scores(special.ndtri(unit))

    def outputs(self, design: Floats, count: int | None = None) -> Outputs:
        x = self.space.placed(self._x[:count], design)
        return self.problem.outputs(**self.space.layout.batch(x))

    def optimum(self, start: Floats) -> float:
        sizes = {name: np.abs(y).mean() + 1e-3 for name, y in self.outputs(start, 256).items()}

        def margins(factors: Floats) -> list[float]:
            outputs = self.outputs(start * factors, 2**18)
            limits = self.problem.limits.items()
            near = np.linspace(0.9, 1.1, 9)
            return [np.quantile(outputs[g], p * near).mean() / sizes[g] for g, p in limits]

        best = optimize.minimize(
            lambda factors: self.outputs(start * factors, 256)["price"].mean() / sizes["price"],
            np.ones(len(start)),
            method="SLSQP",
            bounds=list(zip(self.space.low / start, self.space.high / start, strict=True)),
            constraints={"type": "ineq", "fun": margins},
            options={"eps": 1e-4, "ftol": 1e-5, "maxiter": 20},
        )
        return float(best.fun * sizes["price"])

    def simulator(self, coarse: bool = False, **values: Floats) -> Outputs:
        """The coarse level sees every value off by up to 3%, in a way that depends on the next."""
        if coarse:
            x = np.column_stack([values[name] for name in self.space.names])
            middle = self.space.placed(self._x[:1024], self.space.middle).mean(axis=0)
            x = x * (
                1 + 0.03 * np.tanh(np.roll(x / middle, 1, axis=1) * (-1) ** np.arange(len(middle)))
            )
            values = self.space.layout.batch(x)
        return self.problem.outputs(**values)


def campaign(truth: Truth, levels: int, seed: int) -> tuple[Row, Floats]:
    problem, keys = truth.problem, dict[str, Any](truth.keys, costs=[1], budget=100)
    if levels == 2:
        keys |= {"levels": [{"coarse": True}, {}], "costs": [_COARSE_COST, 1], "budget": 50}
    # A margin that the inputs do not move is limited by its mean.
    chances = {name: limit for name, limit in problem.limits.items() if name != "shape"}
    limits = [f"p_{g} < {p}" if g in chances else f"{g} > 0" for g, p in problem.limits.items()]
    result = mlcf.run(
        truth.simulator,
        vectorized=True,
        correlations=problem.correlations,
        statistics={f"p_{name}": {"probability": f"{name} < 0"} for name in chances},
        optimize={"minimize": "price", "subject_to": limits},
        seed=seed,
        **keys,
    )
    design = np.array([*(result.optimum or {}).values()])
    outputs = truth.outputs(design)
    failing = {name: np.mean(outputs[name] < 0) for name in problem.limits}
    worst = max(chances, key=lambda name: failing[name] / chances[name])
    chance: Any = result.statistics[f"p_{worst}"]
    lower, upper = chance.interval()
    covered = []
    for other in (design, *truth.space.spread(_OTHER_DESIGNS, seed + 100)):
        there, exact = result.at(**truth.space.named(other)), truth.outputs(other, 2**17)
        for name in chances:
            low, high = there[name].interval()
            covered.append(low <= exact[name].mean() <= high)
    row = {
        "levels": levels,
        "seed": seed,
        "cost": result.cost,
        "fine_runs": result.runs[-1],
        "price": float(outputs["price"].mean()),
        "failure_over_limit": max(float(failing[g] / p) for g, p in problem.limits.items()),
        "claimed_safe": int(
            "no-safe-design" not in [Diagnostic.read(each).name for each in result.warnings]
        ),
        "probability_covered": int(lower <= failing[worst] <= upper),
        "means_covered": float(np.mean(covered)),
    }
    return row, design


def measure(name: str, seeds: range) -> list[Row]:
    truth = Truth(DESIGNS[name])
    made = [campaign(truth, levels, seed) for levels in (1, 2) for seed in seeds]
    best = truth.optimum(min(made, key=lambda pair: pair[0]["price"])[1])
    published, cost = truth.problem.published or ("", "")
    about = {"optimum": best, "published_optimum": published, "published_cost": cost}
    rows = [{"problem": name, **row, "excess": row["price"] / best - 1} for row, _ in made]
    print_table(rows)
    return [row | about for row in rows]


def main() -> int:
    given = options(__doc__, DESIGNS, replicates=2).parse_args()
    with threadpool_limits(1):
        rows = [
            row for name in given.names for row in measure(name, range(1, 1 + given.replicates))
        ]
    write_table(given.folder / "designs.csv", rows)
    return judge(
        [
            (
                "Truly within every limit",
                float(np.mean(column(rows, "failure_over_limit") <= 1)),
                "≥",
                0.95,
            ),
            ("Within 1% of the optimum", float(np.mean(column(rows, "excess") <= 0.01)), "≥", 0.9),
            ("Means at a design covered", column(rows, "means_covered").mean(), "≥", 0.92),
            ("Probability covered", column(rows, "probability_covered").mean(), "≥", 0.92),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
