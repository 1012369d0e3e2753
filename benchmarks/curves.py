"""Curves and fields: how often their intervals hold, their gain, and their time and memory.

    python -m benchmarks.curves [PROBLEM ...] [--replicates 10]

`gain` is the RMSE of Monte Carlo on the finest level at the same cost, over that of the mean.
`time_ratio` is the time of 200 runs on 100,000 nodes, over that of 200 runs with one output.
`memory_ratio` is their peak memory, over the size of their values. The curves guided the method's
design, so only the fields are measured unless a curve is named.

Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, column, judge, options, rmse, seconds, write_table
from benchmarks.problem import Floats

# Takes (n, d) inputs on [0, 1], m places in the unit cube and a level's error to (n, m).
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


def _plume(x: Floats, p: Floats, h: float) -> Floats:
    along, width = p[:, 0] + 0.3, (0.1 + 0.1 * x[:, [0]]) * (1 + h)
    across = p[:, 1] - 0.5 - 0.3 * (x[:, [1]] - 0.5) * along
    return (1 + x[:, [2]]) * np.exp(-(across**2) / (2 * width * along)) / np.sqrt(width * along)


def _membrane(x: Floats, p: Floats, h: float) -> Floats:
    first, second = np.sin(np.pi * p.T), np.sin(2 * np.pi * p.T)
    modes = first[0] * first[1] / (0.5 + x[:, [0]]), second[0] * first[1] * (x[:, [1]] - 0.4)
    return np.tanh(modes[0] + modes[1] * (1 + h)) + h * x[:, [0]] * second[1]


def _cooling_block(x: Floats, p: Floats, h: float) -> Floats:
    squares = (np.square(p - 0.3 - 0.4 * x[:, None, :3]) / (0.3 + 0.3 * x[:, None, [3]])).sum(2)
    return 20 + (50 + 20 * x[:, [4]]) * np.exp(-squares * (1 - h))


def _permeability(x: Floats, p: Floats, h: float) -> Floats:
    waves = np.indices((3, 4)).reshape(2, -1)
    modes = np.cos(np.pi * waves[:, :, None] * p.T[:, None]).prod(axis=0)
    sizes = 0.7 / (1 + np.square(waves).sum(axis=0) * (1 + h))
    return np.exp((2 * x - 1) * sizes @ modes)


def _spill(x: Floats, p: Floats, h: float) -> Floats:
    distances = np.linalg.norm(p - 0.4 - 0.2 * x[:, None, :2], axis=2)
    return np.maximum(0.2 + 0.2 * x[:, [2]] + h - distances, 0)


@dataclass(frozen=True)
class Problem:
    """A model of so many `inputs`, on a grid of so many `axes`.

    Its finest level has `side` points on each axis. With `remeshed`, each run has its own grid.
    """

    model: Model
    inputs: int
    axes: int = 1
    side: int = 300
    remeshed: bool = True
    smooth: bool = True


PROBLEMS = {
    "decay": Problem(_decay, 2),
    "logistic growth": Problem(_growth, 3),
    "oscillator": Problem(_oscillator, 3),
    "yielding bar": Problem(_yielding, 2, smooth=False),
    "sharp front": Problem(_front, 2, smooth=False),
    "random profile": Problem(_field, 8),
    "plume": Problem(_plume, 3, 2, 25, remeshed=False),
    "membrane": Problem(_membrane, 2, 2, 25),
    "cooling block": Problem(_cooling_block, 5, 3, 9, remeshed=False),
    "permeability": Problem(_permeability, 12, 2, 25, remeshed=False),
    "spill": Problem(_spill, 3, 2, 25, remeshed=False, smooth=False),
}
# Each level's error, and the budget. A level costs four times the one below.
LADDERS = {1: ((0.0,), 100), 2: ((0.02, 0.005), 240)}
_PLACES_JUDGED = 150
# A reference is itself off by up to about this share of the spread.
_DOUBT = 1e-4


def lattice(side: int, axes: int) -> Floats:
    return np.indices([side] * axes).reshape(axes, -1).T / (side - 1)


def campaign(problem: Problem, errors: Sequence[float], **keys: Any) -> Any:
    """A coarser level has fewer points, and so has a grid of its own."""

    def simulator(x: Floats, h: float) -> Any:
        side = problem.side if h == errors[-1] else 2 * problem.side // 3
        grid = lattice(side, problem.axes)
        if problem.remeshed:
            shifts = np.random.default_rng(int(1e9 * x[0])).uniform(-0.3, 0.3, grid.shape) / side
            grid += shifts * (grid % 1 > 0)
        grid = grid.squeeze()
        return {"grid": grid, "y": problem.model(np.array([x]), grid, h)[0]}

    kind = "curves" if problem.axes == 1 else "fields"
    return _run(simulator, problem.inputs, errors, **{kind: {"y": {"over": "grid"}}}, **keys)["y"]


def _run(simulator: Callable[..., Any], inputs: int, errors: Sequence[float], **keys: Any) -> Any:
    return mlcf.run(
        simulator,
        inputs={"x": {"distribution": "uniform", "low": 0, "high": 1, "size": inputs}},
        levels=[{"h": h} for h in errors],
        costs=[4**level for level in range(len(errors))],
        progress=False,
        **keys,
    )


def references(problem: Problem, places: Floats, error: float) -> tuple[dict[str, Floats], float]:
    """The true figures at these places by Sobol points, and the limit of the probability."""
    d = problem.inputs
    a, b = np.split(stats.qmc.Sobol(2 * d, rng=0).random_base2(16), 2, axis=1)

    def values(x: Floats) -> Floats:
        return np.vstack([problem.model(part, places, error) for part in np.split(x, 16)])

    at_a, at_mixed = values(a), values(np.where(np.arange(d) == 0, b, a))
    limit, sd = float(np.quantile(at_a, 0.85)), at_a.std(axis=0)
    figures = {"mean": at_a.mean(axis=0), "sd": sd, "quantile": np.quantile(at_a, 0.9, axis=0)}
    figures["probability"] = (at_a > limit).mean(axis=0)
    figures["index"] = np.square(at_mixed - at_a).mean(axis=0) / 2 / np.maximum(sd, 1e-9) ** 2
    return figures, limit


def accuracy(name: str, levels: int, replicates: int) -> Row:
    """The shares of places at which each interval holds, where the output varies at all."""
    problem, (errors, budget) = PROBLEMS[name], LADDERS[levels]
    covered: dict[str, list[float]] = {}
    misses, truth = [], dict[str, Floats]()
    for seed in range(replicates):
        field = campaign(problem, errors, budget=budget, seed=seed)
        rows = np.random.default_rng(0).permutation(len(field.at))[:_PLACES_JUDGED]
        if problem.remeshed or not truth:
            truth, limit = references(problem, field.at[rows], errors[-1])
        figures = field, field.sd(), field.quantile(0.9), field.probability(above=limit)
        ends = [np.array(figure.interval())[:, rows] for figure in figures]
        ends.append(np.array(field.sensitivity().total.interval())[:, rows, 0])
        for (figure, true), (lower, upper) in zip(truth.items(), ends, strict=True):
            doubt = _DOUBT * (1 if figure in ("probability", "index") else truth["sd"])
            holds = (lower - doubt <= true) & (true <= upper + doubt)
            covered.setdefault(f"{figure}_covered", []).append(holds[truth["sd"] > 1e-9].mean())
        misses.append(field.mean[rows] - truth["mean"])
    plain = rmse(truth["sd"]) / np.sqrt(budget / 4 ** (levels - 1))
    row = {"problem": name, "smooth": problem.smooth, "levels": levels, "replicates": replicates}
    return row | {"gain": plain / rmse(misses)} | {key: np.mean(it) for key, it in covered.items()}


def cost() -> Row:
    """The plume, less the time that the simulator itself takes."""
    nodes, runs = lattice(317, 2), 200

    def whole(x: Floats, h: float) -> Any:
        return {"nodes": nodes, "y": _plume(np.array([x]), nodes, h)[0]}

    def field() -> Any:
        return _run(whole, 3, [0], budget=runs, fields={"y": {"over": "nodes"}}).interval()

    def single(x: Floats, h: float) -> float:
        return float(_plume(np.array([x]), nodes[:1], h).item())

    of_single = seconds(lambda: _run(single, 3, [0], budget=runs), repeats=2)
    of_field = seconds(field) - runs * seconds(lambda: whole(np.ones(3), 0), repeats=5)
    tracemalloc.start()
    field()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ratios = {"time_ratio": of_field / of_single, "memory_ratio": peak / (8 * runs * len(nodes))}
    return {"problem": "plume on 100,489 nodes", "levels": 1, **ratios}


def main() -> int:
    given = options(__doc__, PROBLEMS, replicates=10).parse_args()
    named = len(given.names) < len(PROBLEMS)
    names = [name for name in given.names if named or PROBLEMS[name].axes > 1]
    with threadpool_limits(1):
        rows = [accuracy(name, levels, given.replicates) for name in names for levels in LADDERS]
        rows.append(cost())
    write_table(given.folder / "curves.csv", rows)
    smooth = [row for row in rows if row.get("smooth")] or rows
    return judge(
        [
            ("Share of places in the band", column(smooth, "mean_covered").mean(), "≥", 0.92),
            ("Least gain where smooth", column(smooth, "gain").min(), "≥", 30),
            ("Memory over the size of the values", column(rows, "memory_ratio")[0], "≤", 12),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
