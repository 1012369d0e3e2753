"""One answer to a random problem, in each of the ways that users get theirs."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import mlcf
from benchmarks.generator import problem
from benchmarks.problems import Problem
from mlcf.estimators.terms import estimate_runs
from mlcf.planning.adaptive import adapt

# The settings, and how many problems each takes for one of a campaign's. A campaign is dearer.
SETTINGS = {"iid": 2, "sobol": 2, "budget": 1, "tolerance": 1}
T = TypeVar("T")
_SIZES = 32, 64, 128
_TOLERANCE = 0.1  # of the output's standard deviation


@dataclass(frozen=True)
class Answer:
    """`sd` is the output's, and `runs` counts those at all levels."""

    result: Any
    mean: float
    sd: float
    runs: int


def answer(family: str, setting: str, number: int) -> Answer:
    """With 32, 64 or 128 points, or a budget of as many finest runs. A finer term gets a third of
    the given points of the one before. The estimator is not told how given points were made."""
    case = problem(family, len(SETTINGS) * number + list(SETTINGS).index(setting))
    size, sd = _SIZES[number % len(_SIZES)], _sd(case)
    if setting in ("iid", "sobol"):
        sizes = [size // 3**level for level in range(len(case.costs))]
        levels = [
            mlcf.Level(v.points, v.values, v.scores) for v in case.levels(number, setting, sizes)
        ]
        return Answer(mlcf.estimate(levels, case.inputs), case.mean, sd, sum(sizes))
    aim = {"budget": size * case.costs[-1]} if setting == "budget" else {setting: _TOLERANCE * sd}
    source = case.source(number)
    runs, _ = adapt(case.simulate, case.goal(number, **aim), source)
    return Answer(estimate_runs(runs, source)[0], case.mean, sd, int(runs.tried.sum()))


def over_cases(
    work: Callable[[str, str, int], T], families: Iterable[str], settings: Iterable[str], count: int
) -> dict[tuple[str, str, int], T]:
    """`work(family, setting, number)`, on as many cores as the variable CORES says."""
    cases = [
        (family, setting, number)
        for family in families
        for setting in settings
        for number in range(count * SETTINGS[setting])
    ]
    with ProcessPoolExecutor(int(os.environ.get("CORES", 1))) as pool:
        return dict(zip(cases, pool.map(work, *zip(*cases, strict=True), chunksize=8), strict=True))


def _sd(case: Problem) -> float:
    return float(case.function(case.points(10**6, 4096, "sobol").x, len(case.costs) - 1).std())
