"""Curves: how long one of 10,000 points takes to fit, and how often the band holds the truth.

    python -m benchmarks.curves [--replicates 10]

Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special, stats
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks.planning_trials import print_row
from benchmarks.speed import seconds
from mlcf.core.runs import Floats, Points, Runs
from mlcf.curves.grids import CurveRuns, Trace
from mlcf.curves.reduction import reduced
from mlcf.inference.combination import estimate_runs

MOST_RATIO, LEAST_COVERAGE = 20, 0.9

# Takes (n, d) inputs on [0, 1], times on [0, 1] and a level's error to (n, times).
Model = Callable[[Floats, Floats, float], Floats]


def _decay(x: Floats, t: Floats, h: float) -> Floats:
    return (1 + x[:, [1]]) * np.exp(-(1 + 4 * x[:, [0]]) * (1 + h * x[:, [1]]) * t)


def _oscillator(x: Floats, t: Floats, h: float) -> Floats:
    return np.exp(-(1 + 2 * x[:, [1]]) * t) * np.cos(
        (12 + 8 * x[:, [0]] + 2 * x[:, [2]]) * (1 + h) * t
    )


def _front(x: Floats, t: Floats, h: float) -> Floats:
    return (1 + x[:, [1]]) * special.expit((t - 0.2 - 0.6 * x[:, [0]]) / (0.005 + 0.1 * h))


def _growth(x: Floats, t: Floats, h: float) -> Floats:
    return (1 + x[:, [2]]) * special.expit((8 + 8 * x[:, [0]]) * (1 - h) * t - 4 - 2 * x[:, [1]])


def _yielding(x: Floats, t: Floats, h: float) -> Floats:
    return np.minimum((1 + x[:, [0]]) * (1 + h * t) * t, 0.4 + 0.5 * x[:, [1]])


def _field(x: Floats, t: Floats, h: float) -> Floats:
    waves = np.arange(1, x.shape[1] + 1)[:, None]
    return np.exp((2 * x - 1) @ (np.sin(np.pi * waves * t) / waves / (1 + h * waves)))


PROBLEMS: dict[str, tuple[Model, int]] = {
    "decay": (_decay, 2),
    "logistic growth": (_growth, 3),
    "oscillator": (_oscillator, 3),
    "yielding bar": (_yielding, 2),
    "sharp front": (_front, 2),
    "random field": (_field, 8),
}
SIZES = {"one level": [(64, 0.0)], "three levels": [(64, 0.04), (16, 0.01), (6, 0.0025)]}


def made(
    model: Model, dimension: int, sizes: list[tuple[int, float]], length: int, seed: int
) -> tuple[Runs, list[Trace], np.ndarray]:
    """Each run has a grid of its own, of about `length` points. `runs` hold its middle value."""
    x = np.random.default_rng(seed).random((sizes[0][0], dimension))
    tried = np.arange(len(x))[:, None] < [count for count, _ in sizes]
    traces: list[Trace] = []
    which, values = np.full(tried.shape, -1), np.full((*tried.shape, 1), np.nan)
    for row, level in np.argwhere(tried):
        grid, h = np.linspace(0, 1, length + int(40 * x[row, 0])), sizes[level][1]
        which[row, level] = len(traces)
        traces.append(Trace(grid, model(x[[row]], grid, h)[0]))
        values[row, level] = model(x[[row]], np.array([0.5]), h)[0]
    return Runs(Points.group(x), values, tried), traces, which


def band(runs: Runs, curve: CurveRuns, inputs: list[object]) -> tuple[Floats, Floats]:
    reduction = reduced(runs, [curve.name], [curve], inputs)
    result = estimate_runs(reduction.runs, inputs, reduction.names)[0]
    return reduction.curves[0].curve(result).interval()


def time_ratio(model: Model, dimension: int) -> float:
    """With interpolation onto one grid, the components, the fit and the band, at 128 runs."""
    runs, traces, which = made(model, dimension, [(128, 0.0)], 10_000, 0)
    inputs = [stats.uniform()] * dimension
    curve = partial(band, runs, CurveRuns("y", "t", None, traces, which), inputs)
    return seconds(curve, 2) / seconds(lambda: estimate_runs(runs, inputs)[0].interval(), 2)


def accuracy(
    model: Model, dimension: int, sizes: list[tuple[int, float]], replicates: int
) -> list[float]:
    """The coverage; and the RMSE of plain means and of a fit of every place, over the band's."""
    at, inputs = np.linspace(0.01, 1, 100), [stats.uniform()] * dimension
    points = qmc.Sobol(dimension, seed=0).random_base2(18)
    truth = np.mean([model(it, at, sizes[-1][1]).mean(axis=0) for it in np.split(points, 16)], 0)
    covered, errors = [], []
    for seed in range(replicates):
        runs, traces, which = made(model, dimension, sizes, 600, seed)
        lower, upper = band(runs, CurveRuns("y", "t", at.tolist(), traces, which), inputs)
        # The reference is itself off by up to about this.
        covered.append((lower - 1e-7 <= truth) & (truth <= upper + 1e-7))
        each = np.stack([model(runs.points.x, at, h) for _, h in sizes], axis=1)
        whole = Runs(runs.points, np.where(runs.tried[..., None], each, np.nan), runs.tried)
        others = [estimate_runs(whole, inputs, method=it)[0].mean for it in ("mlmc", "auto")]
        errors.append(np.array([(lower + upper) / 2, *others]) - truth)
    ours, *rivals = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    return [float(np.mean(covered)), *(rival / ours for rival in rivals)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    replicates, missed = parser.parse_args().replicates, False
    headings = (f"{it}: {figure}" for it in SIZES for figure in ("covered", "plain", "each place"))
    print_row(["curve", "time ratio", *headings], header=True)
    with threadpool_limits(1):
        for name, (model, dimension) in PROBLEMS.items():
            cells = [name, f"{(ratio := time_ratio(model, dimension)):.1f}"]
            missed |= ratio > MOST_RATIO
            for sizes in SIZES.values():
                covered, *gains = accuracy(model, dimension, sizes, replicates)
                cells += [f"{covered:.0%}", *(f"{gain:,.3g}" for gain in gains)]
                missed |= covered < LEAST_COVERAGE
            print_row(cells)
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
