"""How long a fit takes with 8 inputs on one thread, in Cholesky factorisations of order 2,000.

    python -m benchmarks.speed [--million]

Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, stats
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks.planning_trials import print_row

_INPUTS = 8
_SLOPES = 0.6 * 0.8 ** np.arange(_INPUTS)
_GIGABYTE = 2**30


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time."""
    found = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        found.append(time.process_time() - began)
    return min(found)


class Case:
    """cos(phase + slopes · x) under normal inputs, or under logistic ones known by their scores."""

    def __init__(self, count: int, posterior: bool, outputs: int = 1, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        phases, slopes = (
            np.linspace(0.5, 2, outputs),
            np.outer(_SLOPES, np.linspace(1, 0.3, outputs)),
        )
        if posterior:
            x = rng.logistic(scale=0.5, size=(count, _INPUTS))
            scores, self.inputs = -2 * np.tanh(x), None
            damping = (np.pi * slopes / 2 / np.sinh(np.pi * slopes / 2)).prod(axis=0)
        else:
            x = rng.standard_normal((count, _INPUTS))
            scores, self.inputs = None, [stats.norm()] * _INPUTS
            damping = np.exp(-(slopes**2).sum(axis=0) / 2)
        self.levels = [mlcf.Level(x, np.cos(phases + x @ slopes), scores)]
        self.mean = np.cos(phases) * damping

    def fit(self, **options: Any) -> float:
        """The first output's error."""
        return float((mlcf.estimate(self.levels, self.inputs, **options).mean - self.mean)[0])


def measurements(posterior: bool, unit: float, million: bool) -> Iterator[tuple[str, float, float]]:
    """What is measured, the figure, and its target."""
    small, middle, large = (Case(count, posterior) for count in (200, 2000, 20_000))
    fixed = partial(middle.fit, method="mlcf", lengthscale=3.0)
    yield "2,000 points, fixed kernel", seconds(fixed) / unit, 4
    one = seconds(small.fit)
    yield "200 points, auto", one / unit, 10
    yield "2,000 points, auto", seconds(middle.fit, 1) / unit, 60
    yield "20,000 points, auto", seconds(large.fit, 1) / unit, 600
    tracemalloc.start()
    errors = [large.fit(), Case(20_000, posterior, seed=1).fit()]
    yield "20,000 points: arrays, in GB", tracemalloc.get_traced_memory()[1] / _GIGABYTE, 2
    tracemalloc.stop()
    fewer = [Case(2000, posterior, seed=seed).fit() for seed in range(4)]
    ratio = np.sqrt(np.mean(np.square(errors)) / np.mean(np.square(fewer)))
    yield "20,000 points: RMSE over that of 2,000", ratio, 1
    many = Case(200, posterior, outputs=100)
    yield "100 outputs over one: auto, 200 points", seconds(many.fit) / one, 10
    paper = seconds(partial(many.fit, method="mlcf")) / seconds(partial(small.fit, method="mlcf"))
    yield "100 outputs over one: mlcf, 200 points", paper, 10
    if million:
        yield "1,000,000 points, auto", seconds(Case(10**6, posterior).fit, 1) / unit, 50 * 600


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="fit a million points too")
    million = parser.parse_args().million
    with threadpool_limits(1):
        matrix = np.ones((2000, 2000), order="F") + 2000 * np.eye(2000, order="F")
        unit = seconds(lambda: linalg.cholesky(matrix, check_finite=False), 7)
        print(f"One Cholesky factorisation of order 2,000 takes {1000 * unit:.0f} ms.\n")
        print_row(["", "Stated inputs", "Posterior", "Target"], header=True)
        met = True
        both = (measurements(posterior, unit, million) for posterior in (False, True))
        stated = list(next(both))
        for (name, first, target), (_, second, _) in zip(stated, next(both), strict=True):
            print_row([name, f"{first:.3g}", f"{second:.3g}", f"{target:g}"])
            met &= bool(max(first, second) <= target)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
