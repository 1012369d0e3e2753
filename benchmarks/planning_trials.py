"""What the planner's benchmarks share: one replicate of `auto`, the baseline and the tables."""

from __future__ import annotations

import argparse
import functools
import itertools
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.problems import MULTILEVEL, Problem
from mlcf.core.runs import Floats, Integers, Mask, Points
from mlcf.inference.combination import estimate_runs
from mlcf.planning.allocation import mlmc_sizes, term_costs
from mlcf.planning.goal import spent
from mlcf.planning.planner import adapt

Z95 = 1.959964
_COVARIANCE_POINTS = 4096
_COVARIANCE_DRAWS = 1200


@dataclass(frozen=True)
class Trial:
    """`seconds` are the processor's, for planning and fitting but not for runs or draws."""

    error: float
    half_width: float
    cost: float
    runs: Integers
    rounds: int
    stop: str | None
    seconds: float


def trial(problem: Problem, replicate: int, **aims: float) -> Trial:
    """Plan, run and fit towards a `budget` or a `tolerance`, as `mlcf run` does."""
    outside = 0.0

    def simulate(points: Points, wanted: Mask) -> Floats:
        nonlocal outside
        outside -= time.process_time()
        values = problem.simulate(points, wanted)
        outside += time.process_time()
        return values

    goal, source = problem.goal(replicate, **aims), problem.source(replicate)
    began = time.process_time()
    runs, rounds = adapt(simulate, goal, source)
    last = rounds[-1]
    if last.mean is not None and last.half_width is not None:
        mean, half_width = last.mean[0], last.half_width[0]
    else:
        result, _ = estimate_runs(runs, problem.inputs)
        mean, half_width = result.mean[0], result.interval()[1][0] - result.mean[0]
    seconds = time.process_time() - began - outside
    counts = runs.tried.sum(axis=0)
    cost = spent(runs, goal)
    return Trial(mean - problem.mean, half_width, cost, counts, len(rounds) - 1, last.stop, seconds)


@functools.cache
def covariance(name: str) -> Floats:
    """Between the levels, from points that no method pays for."""
    problem = MULTILEVEL[name]
    count = _COVARIANCE_POINTS if problem.draws is None else _COVARIANCE_DRAWS
    x = problem.points(0, count, "sobol").x
    return np.cov([problem.function(x, level) for level in range(len(problem.costs))])


def best_mlmc_rmse(problem: Problem, budget: float) -> float:
    """√Σ V_l / n_l with known variances, independent points, and the best levels and sizes."""
    finest = len(problem.costs) - 1
    found = []
    for count in range(finest + 1):
        for coarser in itertools.combinations(range(finest), count):
            used = [*coarser, finest]
            differences = np.diff(np.eye(finest + 1)[used], axis=0, prepend=0)
            variances = np.diag(differences @ covariance(problem.name) @ differences.T)
            sizes = mlmc_sizes(variances, term_costs(np.array(problem.costs)[used]), budget)
            found.append(np.sqrt(np.sum(variances / sizes)))
    return float(min(found))


def rmse(errors: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(errors)))))


def arguments(description: str | None, replicates: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(MULTILEVEL)}; left out, all")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--peers", action="store_true", help="run QMCPy and PyApprox too")
    given = parser.parse_args()
    if unknown := set(given.problems) - set(MULTILEVEL):
        parser.error(f"unknown problems: {', '.join(sorted(unknown))}")
    given.problems = [MULTILEVEL[name] for name in given.problems or MULTILEVEL]
    return given


def print_row(cells: Sequence[str], header: bool = False) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))
