"""Curves: how long a campaign takes with one of 10,000 points, and how often the band holds.

    python -m benchmarks.curves [CURVE ...] [--replicates 10]

A gain is the RMSE of plain MLMC, or of a campaign with each place as an output, over the curve's.
Exits with status 1 if a target is missed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, column, judge, options, rmse, seconds, write_table
from benchmarks.problem import Floats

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
# Each level's error, and the budget. A level costs four times the one below.
LADDERS = {1: ((0.0,), 64), 3: ((0.04, 0.01, 0.0025), 250)}
_PLACES = np.linspace(0.01, 1, 100)
# The reference is itself off by up to about this.
_DOUBT = 1e-7


def campaign(name: str, errors: Sequence[float], places: Floats | int, **keys: Any) -> Any:
    """Give outputs at these places, or a curve on each run's own grid of about so many points."""
    model, dimension = PROBLEMS[name]

    def simulator(x: Floats, h: float) -> Any:
        if not isinstance(places, int):
            return model(np.array([x]), places, h)[0]
        grid = np.linspace(0, 1, places + int(40 * x[0]))
        return {"t": grid, "y": model(np.array([x]), grid, h)[0]}

    return mlcf.run(
        simulator,
        inputs={"x": {"distribution": "uniform", "low": 0, "high": 1, "size": dimension}},
        levels=[{"h": h} for h in errors],
        costs=[4**level for level in range(len(errors))],
        progress=False,
        **keys,
    )


def time_ratio(name: str) -> float:
    """Compare a campaign of 128 runs with one that has only the curve's middle as its output."""
    curve = seconds(lambda: campaign(name, [0], 10_000, budget=128, curves={"y": {"over": "t"}}))
    return curve / seconds(lambda: campaign(name, [0], np.array([0.5]), budget=128))


def accuracy(name: str, levels: int, replicates: int) -> Row:
    (model, dimension), (errors, budget) = PROBLEMS[name], LADDERS[levels]
    parts = np.split(stats.qmc.Sobol(dimension, rng=0).random_base2(18), 16)
    truth = np.mean([model(x, _PLACES, errors[-1]).mean(axis=0) for x in parts], axis=0)
    curves = {"y": {"over": "t", "at": _PLACES.tolist()}}
    covered, means = [], []
    for seed in range(replicates):
        aim = {"budget": budget, "seed": seed}
        curve = campaign(name, errors, 600, curves=curves, **aim)["y"]
        lower, upper = curve.interval()
        covered.append((lower - _DOUBT <= truth) & (truth <= upper + _DOUBT))
        plain = campaign(
            name, errors, _PLACES, estimator={"method": "mlmc"}, plan={"pilot": 5}, **aim
        )
        means.append([curve.mean, plain.mean, campaign(name, errors, _PLACES, **aim).mean])
    ours, plain, each = map(rmse, np.swapaxes(means - truth, 0, 1))
    gains = {"gain_on_plain": plain / ours, "gain_on_each_place": each / ours}
    return {"curve": name, "levels": levels, "covered": np.mean(covered), **gains}


def main() -> int:
    given = options(__doc__, PROBLEMS, replicates=10).parse_args()
    rows = []
    with threadpool_limits(1):
        for name in given.names:
            rows.append(accuracy(name, 1, given.replicates) | {"time_ratio": time_ratio(name)})
            rows.append(accuracy(name, 3, given.replicates))
    write_table(given.folder / "curves.csv", rows)
    return judge(
        [
            ("Largest time over that of one output", column(rows, "time_ratio").max(), "≤", 20),
            ("Least share of places covered", column(rows, "covered").min(), "≥", 0.9),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
