"""Campaigns on multilevel problems, against the best MLMC and against the peers.

    python -m benchmarks.planning [PROBLEM ...] [--replicates 30] [--tolerance] [--peers]

It compares errors at equal cost or, with `--tolerance`, costs at equal tolerance. Exits with status
1 if a target is missed.
"""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, Target, column, judge, options, rmse, write_table
from benchmarks.problem import Floats, Problem
from benchmarks.problems import MULTILEVEL

Z95 = 1.959964
_COVARIANCE_POINTS = 4096
_COVARIANCE_DRAWS = 1200


@dataclass(frozen=True)
class Trial:
    """One campaign. `seconds` are the processor's, with those of the runs."""

    error: float
    half_width: float
    cost: float
    runs: list[int]
    rounds: int
    stop: str
    seconds: float


def trial(problem: Problem, seed: int, **aim: float | None) -> Trial:
    """Run a campaign towards a `budget` or a `tolerance`."""
    began = time.process_time()
    if problem.inputs.posterior:
        # A posterior is run as the paper's campaign of its name.
        result = mlcf.run(problem.name, seed=seed, progress=False, **{"budget": None, **aim})  # type: ignore[arg-type]
    else:
        result = problem.run(seed=seed, **aim)
    spent, rounds = time.process_time() - began, result.to_xarray().sizes["round"]
    error, half_width = float(result.mean - problem.mean), result.interval()[1] - result.mean
    return Trial(error, half_width, result.cost, result.runs, rounds, result.stop, spent)


@functools.cache
def covariance(name: str) -> Floats:
    """Find the covariance between the levels, from points that no method pays for."""
    problem = MULTILEVEL[name]
    count = _COVARIANCE_DRAWS if problem.inputs.posterior else _COVARIANCE_POINTS
    x = problem.draw(0, count, "sobol").x
    return np.cov([problem.function(x, level) for level in range(len(problem.costs))])


def best_mlmc_rmse(problem: Problem, budget: float) -> float:
    """Find Σ √(V_l C_l / budget) for the best choice of levels (Giles, 2008).

    MLMC is given the variances, and sizes that need not be whole, so it could do no better.
    """
    finest, works = len(problem.costs) - 1, []
    for count in range(finest + 1):
        for coarser in itertools.combinations(range(finest), count):
            differences = np.diff(np.eye(finest + 1)[[*coarser, finest]], axis=0, prepend=0)
            variances = np.diag(differences @ covariance(problem.name) @ differences.T)
            works.append(np.sqrt(variances * (np.abs(differences) @ problem.costs)).sum())
    return float(min(works) / np.sqrt(budget))


def at_equal_cost(problem: Problem, seeds: range, peers: bool) -> Row:
    budget = problem.budget
    assert budget is not None
    trials = [trial(problem, seed, budget=budget) for seed in seeds]
    row: Row = {
        "problem": problem.name,
        "smooth": problem.smooth,
        "budget": budget,
        "runs": " ".join(f"{count:.0f}" for count in np.median([t.runs for t in trials], axis=0)),
        "rmse": (ours := rmse(t.error for t in trials)),
        "rmse_mlmc": (baseline := best_mlmc_rmse(problem, budget)),
        "gain": baseline / ours,
        "covered": np.mean([abs(t.error) <= t.half_width for t in trials]),
        "overspent": sum(t.cost > budget * (1 + 1e-9) for t in trials),
        **_effort(trials),
    }
    if peers:
        from benchmarks.multilevel_peers import mlblue_in_budget, mlqmc_in_budget

        for name, method in (("rmse_mlqmc", mlqmc_in_budget), ("rmse_mlblue", mlblue_in_budget)):
            row[name] = rmse(method(problem, seed, budget)[0] - problem.mean for seed in seeds)
    return row


def at_equal_tolerance(problem: Problem, seeds: range, peers: bool) -> Row:
    tolerance = problem.tolerance
    assert tolerance is not None
    trials = [trial(problem, seed, tolerance=tolerance) for seed in seeds]
    row: Row = {
        "problem": problem.name,
        "tolerance": tolerance,
        "within": np.mean([t.stop == "tolerance" and abs(t.error) <= tolerance for t in trials]),
        "cost": np.mean([t.cost for t in trials]),
        **_effort(trials),
        "cost_mlmc": (Z95 * best_mlmc_rmse(problem, 1) / tolerance) ** 2,
    }
    if peers:
        from benchmarks.multilevel_peers import mlblue_cost, mlqmc_to_tolerance

        means, costs = np.transpose([mlqmc_to_tolerance(problem, s, tolerance) for s in seeds])
        row["within_mlqmc"] = np.mean(np.abs(means - problem.mean) <= tolerance)
        row |= {"cost_mlqmc": costs.mean(), "cost_mlblue": mlblue_cost(problem, tolerance)}
    return row


def targets(rows: list[Row]) -> Iterable[Target]:
    if len(within := column(rows, "within")):
        yield "Within the tolerance, pooled", within.mean(), "≥", 0.93
        yield "On the worst problem", within.min(), "≥", 0.88
        return
    yield "Largest RMSE over the best MLMC's", 1 / column(rows, "gain").min(), "≤", 1.25
    if smooth := [row["gain"] for row in rows if row["smooth"]]:
        yield "Median gain where smooth", np.median(smooth), "≥", 100
    yield "Campaigns over their budget", column(rows, "overspent").sum(), "≤", 0


def _effort(trials: list[Trial]) -> Row:
    return {name: np.mean([getattr(t, name) for t in trials]) for name in ("rounds", "seconds")}


def main() -> int:
    parser = options(__doc__, MULTILEVEL, replicates=30)
    parser.add_argument("--tolerance", action="store_true", help="aim at a tolerance")
    parser.add_argument("--peers", action="store_true", help="run QMCPy and PyApprox too")
    given = parser.parse_args()
    measure = at_equal_tolerance if given.tolerance else at_equal_cost
    with threadpool_limits(1):
        # The peers take independent inputs only.
        rows = [
            measure(problem, range(given.replicates), given.peers and not problem.inputs.posterior)
            for problem in (MULTILEVEL[name] for name in given.names)
        ]
    write_table(given.folder / ("tolerance.csv" if given.tolerance else "planning.csv"), rows)
    return judge(targets(rows))


if __name__ == "__main__":
    raise SystemExit(main())
