"""RMSE, coverage and interval width of the estimators, on the same runs of each fixed problem.

    python -m benchmarks.accuracy [PROBLEM ...] [--replicates 200] [--design iid] [--allocation]

The estimators are not told how the points were made. Exits with status 1 if `auto` misses a target.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, Target, column, judge, options, print_table, rmse, write_table
from benchmarks.problem import Floats, Problem
from benchmarks.problems import PROBLEMS

METHODS = ("auto", "mlcf", "mlmc")
# Below this share of MLMC's error a fit is exact but for rounding, which no interval can size.
_EXACT = 1e-9
# For `ltk` at a budget of 0.255: the theorem's sizes from a pilot of 30 points, and the paper's.
_ALLOCATIONS = {
    "τ = 1": (307, 3, 2),
    "τ = 4": (282, 8, 2),
    "τ = 8": (199, 15, 4),
    "τ = 16": (107, 19, 7),
    "the paper": (207, 23, 2),
}


@dataclass(frozen=True)
class Outcome:
    """One method's errors and 95% half-widths on one problem, over the replicates."""

    errors: Floats
    half_widths: Floats

    @classmethod
    def of(cls, results: Sequence[mlcf.Result], mean: float) -> Outcome:
        means = np.array([result.mean for result in results])
        return cls(means - mean, np.array([result.interval()[1] for result in results]) - means)

    @property
    def rmse(self) -> float:
        return rmse(self.errors)

    @property
    def coverage(self) -> float:
        return float(np.mean(np.abs(self.errors) <= self.half_widths))

    @property
    def width(self) -> float:
        """The median half-width over the RMSE."""
        return float(np.median(self.half_widths)) / self.rmse


def compare(
    problem: Problem,
    replicates: Iterable[int],
    design: str = "iid",
    methods: Sequence[str] = METHODS,
) -> dict[str, Outcome]:
    runs = [problem.levels(replicate, design) for replicate in replicates]
    return {
        method: Outcome.of(
            [problem.estimate(levels, method=method) for levels in runs], problem.mean
        )
        for method in methods
    }


def measure(problem: Problem, replicates: Iterable[int], design: str) -> Row:
    outcomes = compare(problem, replicates, design)
    baseline = outcomes["mlmc"].rmse
    return {
        "problem": problem.name,
        "smooth": problem.smooth,
        "inputs": problem.inputs.dimension,
        "sizes": " ".join(map(str, problem.sizes)),
        "rmse_mlmc": baseline,
        **{f"gain_{method}": baseline / outcomes[method].rmse for method in ("auto", "mlcf")},
        **{f"covered_{method}": outcome.coverage for method, outcome in outcomes.items()},
        **{f"width_{method}": outcome.width for method, outcome in outcomes.items()},
    }


def allocation(label: str, replicates: Iterable[int]) -> Row:
    """Measure the paper's estimator on `ltk`, and the spread of each term's estimate."""
    problem, sizes = PROBLEMS["ltk"], _ALLOCATIONS[label]
    results = [problem.estimate(problem.levels(r, sizes=sizes), method="mlcf") for r in replicates]
    spreads = np.std([[level.mean for level in r.levels] for r in results], axis=0, ddof=1)
    return {
        "sizes_from": label,
        "sizes": " ".join(map(str, sizes)),
        "rmse": Outcome.of(results, problem.mean).rmse,
        **{f"spread_{term}": spread for term, spread in enumerate(spreads)},
    }


def targets(rows: list[Row]) -> Iterable[Target]:
    if smooth := [row["gain_auto"] for row in rows if row["smooth"] and row["inputs"] <= 8]:
        yield "Median gain: smooth, up to 8 inputs", np.median(smooth), "≥", 50
    worst = min(rows, key=lambda row: row["gain_auto"])
    yield f"RMSE over MLMC's, at worst ({worst['problem']})", 1 / worst["gain_auto"], "≤", 1.15
    yield "Coverage, pooled", column(rows, "covered_auto").mean(), "≥", 0.93
    worst = min(rows, key=lambda row: row["covered_auto"])
    yield f"Coverage, at worst ({worst['problem']})", worst["covered_auto"], "≥", 0.88
    sized = [
        row
        for row in rows
        if min(PROBLEMS[row["problem"]].sizes) >= 10 and row["gain_auto"] < 1 / _EXACT
    ]
    if sized:
        yield "Width, median over problems", float(np.median(column(sized, "width_auto"))), "≤", 5
        worst = max(sized, key=lambda row: row["width_auto"])
        yield f"Width, at worst ({worst['problem']})", worst["width_auto"], "≤", 5


def main() -> int:
    parser = options(__doc__, PROBLEMS, replicates=200)
    parser.add_argument("--first", type=int, default=1000, help="the first replicate's number")
    parser.add_argument("--design", choices=("iid", "sobol", "lhs"), default="iid")
    parser.add_argument("--allocation", action="store_true", help="compare sizes on ltk instead")
    given = parser.parse_args()
    replicates = range(given.first, given.first + given.replicates)
    with threadpool_limits(1):
        if given.allocation:
            rows = [allocation(label, replicates) for label in _ALLOCATIONS]
            write_table(given.folder / "allocation.csv", rows)
            print_table(rows)
            return 0
        rows = [measure(PROBLEMS[name], replicates, given.design) for name in given.names]
    suffix = "" if given.design == "iid" else f"-{given.design}"
    write_table(given.folder / f"accuracy{suffix}.csv", rows)
    return judge(targets(rows))


if __name__ == "__main__":
    raise SystemExit(main())
