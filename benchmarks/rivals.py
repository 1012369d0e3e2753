"""The mean of every usable function of UQTestFuns from 128 runs, beside the best of four rivals.

    python -m benchmarks.rivals [FUNCTION ...] [--replicates 6] [--rivals]

The rivals' errors and the true means are read from data/rival-errors.csv, so only UQTestFuns is
needed. `--rivals` measures them again, with the `peers` extra.

The lead is the error of the best rival, picked afterwards for each function, over mlcf's. An error
below 1e-7 of the output's standard deviation, or below the true mean's own doubt, counts as that
much. A function on which both are so small is a tie. The median is given both without the ties
and with each as a lead of 1.
"""

from __future__ import annotations

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import (
    DATA,
    Row,
    column,
    judge,
    options,
    peers,
    print_table,
    read_table,
    rmse,
    write_table,
)
from benchmarks.problem import Problem
from benchmarks.problems.published import PRACTICE, PUBLISHED, published, reference

RUNS = 128
RIVALS = "sobol", "chaos", "gauss", "sparse_grid"
_RIVAL_ERRORS = DATA / "rival-errors.csv"
_TIE = 1e-7
_REFERENCE_NODES, _SOBOL_REPLICATES, _CHAOS_REPLICATES = 500_000, 40, 6


def true_mean(problem: Problem) -> tuple[float, float]:
    """Find the mean and its doubt by Sobol points, or by two Gauss rules if they agree better."""
    mean, doubt = problem.mean, reference(problem.name)["mean_doubt"]
    if problem.inputs.dimension > 6:
        return mean, doubt
    most = min(_REFERENCE_NODES, 300**problem.inputs.dimension)
    fine, coarse = (peers.tensor_gauss(problem, nodes) for nodes in (most, most // 4))
    agreeing = abs(fine - coarse) < doubt and abs(fine - mean) < 5 * doubt
    return (fine, abs(fine - coarse)) if agreeing else (mean, doubt)


def rival_errors(problem: Problem) -> Row:
    """Measure each rival's RMSE. It and the doubt are in standard deviations of the output."""
    mean, doubt = true_mean(problem)
    errors = {
        "doubt": doubt,
        "sobol": rmse(peers.sobol(problem, RUNS, seed) - mean for seed in range(_SOBOL_REPLICATES)),
        "chaos": rmse(
            peers.sparse_chaos(problem, RUNS, seed) - mean for seed in range(_CHAOS_REPLICATES)
        ),
        "gauss": abs(peers.tensor_gauss(problem, RUNS) - mean),
        "sparse_grid": np.nanmin(np.abs(np.subtract(peers.sparse_grids(problem, RUNS), mean))),
    }
    shares = {name: error / problem.sd for name, error in errors.items()}
    return {"function": problem.name, "mean": repr(mean), **shares}


def measure(problem: Problem, rivals: Row, replicates: int) -> Row:
    """Measure campaigns, and the same estimator on Sobol points in place of its chosen ones."""
    mean, doubt, seeds = float(rivals["mean"]), float(rivals["doubt"]), range(replicates)
    results = [problem.run(budget=RUNS, seed=seed) for seed in seeds]
    errors = np.array([abs(result.mean - mean) for result in results]) / problem.sd
    halves = np.array([result.interval()[1] - result.mean for result in results]) / problem.sd
    unchosen = [problem.estimate(problem.levels(seed, "sobol", [RUNS])).mean for seed in seeds]
    theirs = {name: float(rivals[name]) for name in RIVALS}
    ours, best, floor = rmse(errors), np.nanmin(list(theirs.values())), max(_TIE, doubt)
    return {
        "function": problem.name,
        "inputs": problem.inputs.dimension,
        "practice": problem.name in PRACTICE,
        "mlcf": ours,
        **theirs,
        "lead": max(best, floor) / max(ours, floor),
        "tie": max(best, ours) <= floor,
        "mlcf_on_sobol": rmse(np.subtract(unchosen, mean)) / problem.sd,
        "covered": np.mean(errors <= halves + 2 * doubt),
    }


def summary(label: str, rows: list[Row]) -> Row:
    leads, decided = column(rows, "lead"), column((row for row in rows if not row["tie"]), "lead")
    return {
        "functions": label,
        "count": len(rows),
        "ties": len(rows) - len(decided),
        "median lead, no ties": np.median(decided) if len(decided) else np.nan,
        "with ties as 1": np.median(leads),
        "losses": np.count_nonzero(leads < 1),
        "by over 2 times": np.count_nonzero(leads < 0.5),
        "covered": column(rows, "covered").mean(),
    }


def main() -> int:
    parser = options(__doc__, PUBLISHED, replicates=6)
    parser.add_argument("--rivals", action="store_true", help="measure the rivals, and not mlcf")
    given = parser.parse_args()
    stored = read_table(_RIVAL_ERRORS) if _RIVAL_ERRORS.exists() else []
    rivals = {row["function"]: row for row in stored}
    with threadpool_limits(1):
        if given.rivals:
            rivals |= {name: rival_errors(published(name)) for name in given.names}
            write_table(_RIVAL_ERRORS, list(rivals.values()))
            return 0
        rows = [measure(published(name), rivals[name], given.replicates) for name in given.names]
    write_table(given.folder / "rivals.csv", rows)
    groups = {"all": rows, "not for practice": [row for row in rows if not row["practice"]]}
    print_table(summaries := [summary(label, group) for label, group in groups.items() if group])
    return judge(
        [
            ("Median lead, without ties", summaries[0]["median lead, no ties"], "≥", 2),
            ("Share lost by over 2 times", summaries[0]["by over 2 times"] / len(rows), "≤", 1 / 8),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
