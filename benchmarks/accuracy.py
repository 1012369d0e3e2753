"""RMSE, coverage and interval width of the estimators, on the same runs of each problem.

    python -m benchmarks.accuracy [PROBLEM ...] [--replicates 200] [--design iid]

The estimators are not told how the points were made. Exits with status 1 if `auto` misses a target.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks.planning_trials import print_row, rmse
from benchmarks.problems import PROBLEMS, Problem
from mlcf.core.runs import Floats

METHODS = ("auto", "mlcf", "mlmc")
# Below this share of MLMC's error a fit is exact but for rounding, which no interval can size.
_EXACT = 1e-9


@dataclass(frozen=True)
class Outcome:
    """One method's errors and 95% half-widths on one problem, over the replicates."""

    errors: Floats
    half_widths: Floats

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
    found = []
    for replicate in replicates:
        levels = [
            mlcf.Level(v.points, v.values, v.scores) for v in problem.levels(replicate, design)
        ]
        results = [mlcf.estimate(levels, problem.inputs, method=method) for method in methods]
        found.append([(r.mean - problem.mean, r.interval()[1] - r.mean) for r in results])
    columns = np.moveaxis(np.array(found), 0, 2)
    return {method: Outcome(*column) for method, column in zip(methods, columns, strict=True)}


def verdicts(outcomes: dict[str, dict[str, Outcome]]) -> list[tuple[str, str, str, bool]]:
    """For each target of `auto`: what is measured, the figure, the target and whether it is met."""
    auto = {name: found["auto"] for name, found in outcomes.items()}
    gains = {name: found["mlmc"].rmse / auto[name].rmse for name, found in outcomes.items()}
    smooth = [gains[n] for n in auto if PROBLEMS[n].smooth and PROBLEMS[n].dimension <= 8]
    widths = {
        n: auto[n].width for n in auto if min(PROBLEMS[n].sizes) >= 10 and gains[n] < 1 / _EXACT
    }
    worst = min(gains, key=gains.__getitem__)
    least = min(auto, key=lambda name: auto[name].coverage)
    loss, lowest = 1 / gains[worst], auto[least].coverage
    pooled = float(np.mean([outcome.coverage for outcome in auto.values()]))
    rows = [
        ("RMSE over MLMC's, at worst", f"{loss:.2f} ({worst})", "≤ 1.15", loss <= 1.15),
        ("Coverage, pooled", f"{pooled:.1%}", "≥ 93%", pooled >= 0.93),
        ("Coverage, at worst", f"{lowest:.1%} ({least})", "≥ 88%", lowest >= 0.88),
    ]
    if smooth:
        gain = float(np.median(smooth))
        rows.insert(0, ("Median gain: smooth, up to 8 inputs", f"{gain:.0f}", "≥ 50", gain >= 50))
    if widths:
        widest, usual = max(widths, key=widths.__getitem__), float(np.median([*widths.values()]))
        rows.append(("Width, median over problems", f"{usual:.1f}", "≤ 5", usual <= 5))
        rows.append(
            ("Width, at worst", f"{widths[widest]:.1f} ({widest})", "≤ 5", widths[widest] <= 5)
        )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(PROBLEMS)}; left out, all")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--first", type=int, default=1000, help="the first replicate's number")
    parser.add_argument("--design", choices=("iid", "sobol", "lhs"), default="iid")
    given = parser.parse_args()
    if unknown := set(given.problems) - set(PROBLEMS):
        parser.error(f"unknown problems: {', '.join(sorted(unknown))}")
    # A posterior has its own draws, whatever the design.
    names = given.problems or [n for n, p in PROBLEMS.items() if given.design == "iid" or p.inputs]
    replicates = range(given.first, given.first + given.replicates)
    columns = ["Problem", "Inputs", "Points", "RMSE of `mlmc`", "Gain of `auto`", "Gain of `mlcf`"]
    listed = " / ".join(f"`{method}`" for method in METHODS)
    print_row([*columns, f"Coverage, %: {listed}", f"Width: {listed}"], header=True)
    outcomes = {}
    for name in names:
        problem = PROBLEMS[name]
        with threadpool_limits(1):
            outcomes[name] = found = compare(problem, replicates, given.design)
        baseline = found["mlmc"].rmse
        print_row(
            [
                name + ("" if problem.smooth else " †"),
                str(problem.dimension),
                ", ".join(map(str, problem.sizes)),
                f"{baseline:.2g}",
                *(f"{float(f'{baseline / found[m].rmse:.3g}'):g}" for m in ("auto", "mlcf")),
                " / ".join(f"{100 * found[method].coverage:g}" for method in METHODS),
                " / ".join(f"{float(f'{found[method].width:.2g}'):g}" for method in METHODS),
            ]
        )
    print()
    print_row(["`auto`", "Measured", "Target", ""], header=True)
    rows = verdicts(outcomes)
    for *cells, met in rows:
        print_row([*map(str, cells), "met" if met else "missed"])
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    raise SystemExit(main())
