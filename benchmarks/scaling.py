"""How time and memory grow with the size of the job, as ratios within one run on one thread.

    python -m benchmarks.scaling [PART ...] [--scale 1] [--million]

`points` times fits with 8 inputs, in Cholesky factorisations of order 2,000. `quantiles` measures
what each further quantile holds. `inputs` compares 1,000 inputs with 300, and `outputs` 100,000
outputs with 10,000; `--scale` multiplies these four sizes. Memory is the peak of Python's and
NumPy's allocations. Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import gc
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, stats
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Target, judge, options, rmse, seconds, write_table

_INPUTS = 8
_SLOPES = 0.6 * 0.8 ** np.arange(_INPUTS)
_MEGABYTE, _GIGABYTE = 2**20, 2**30
_QUANTILES = 20
# Time and memory may grow this much faster than the job.
_SLACK = 1.5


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


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def points(posterior: bool, million: bool) -> Iterator[Target]:
    matrix = np.ones((2000, 2000), order="F") + 2000 * np.eye(2000, order="F")
    unit = seconds(lambda: linalg.cholesky(matrix, check_finite=False), 7)
    small, middle, large = (Case(count, posterior) for count in (200, 2000, 20_000))
    fixed = partial(middle.fit, method="mlcf", lengthscale=3.0)
    yield "2,000 points, fixed kernel", seconds(fixed, 3) / unit, "≤", 4
    one = seconds(small.fit, 3)
    yield "200 points, auto", one / unit, "≤", 10
    yield "2,000 points, auto", seconds(middle.fit) / unit, "≤", 60
    errors = []
    yield "20,000 points, auto", seconds(lambda: errors.append(large.fit())) / unit, "≤", 600
    peak = peak_bytes(lambda: errors.append(Case(20_000, posterior, seed=1).fit()))
    yield "20,000 points: arrays, in GB", peak / _GIGABYTE, "≤", 2
    fewer = rmse(Case(2000, posterior, seed=seed).fit() for seed in range(4))
    yield "20,000 points: RMSE over that of 2,000", rmse(errors) / fewer, "≤", 1
    many = Case(200, posterior, outputs=100)
    yield "100 outputs over one: auto, 200 points", seconds(many.fit, 3) / one, "≤", 10
    several, single = (seconds(partial(case.fit, method="mlcf"), 3) for case in (many, small))
    yield "100 outputs over one: mlcf, 200 points", several / single, "≤", 10
    if million:
        yield "1,000,000 points, auto", seconds(Case(10**6, posterior).fit) / unit, "≤", 50 * 600


def quantiles() -> Iterator[Target]:
    """The first quantile may build what all of them share, and the others should add little."""
    case = Case(128, posterior=False)
    result = mlcf.estimate(case.levels, case.inputs)
    kept, held = [], []
    tracemalloc.start()
    for probability in np.linspace(0.05, 0.95, _QUANTILES + 1):
        kept.append(result.quantile(probability))
        kept[-1].interval()
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    each = (held[-1] - held[0]) / _QUANTILES
    yield "MB that each further quantile holds", each / _MEGABYTE, "≤", 1
    yield "The same, over what the first holds", each / held[0], "≤", 0.1


def with_inputs(count: int) -> None:
    """Run a campaign of 200 runs, in which the inputs matter less and less."""
    slopes = 0.5 / np.arange(1, count + 1)
    inputs = {"x": {"distribution": "normal", "mean": 0, "sd": 1, "size": count}}
    mlcf.run(
        lambda x: np.exp(x @ slopes),
        inputs=inputs,
        vectorized=True,
        costs=[1],
        budget=200,
        progress=False,
    )


def with_outputs(count: int) -> None:
    """Fit 64 runs, and find every output's interval."""
    case = Case(64, posterior=False, outputs=count)
    mlcf.estimate(case.levels, case.inputs).interval()


def growth(work: Callable[[int], None], name: str, usual: int, large: int) -> Iterator[Target]:
    """Compare two sizes. Tracing memory slows the work, so that is done in a pass of its own."""
    work(2)
    for label, measure in (("time", seconds), ("memory", peak_bytes)):
        ratio = measure(partial(work, large)) / measure(partial(work, usual))
        yield f"{large:,} {name} over {usual:,}: {label}", ratio, "≤", _SLACK * large / usual


def main() -> int:
    parser = options(__doc__, ("points", "quantiles", "inputs", "outputs"))
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--million", action="store_true", help="fit a million points too")
    given = parser.parse_args()
    sizes = [round(given.scale * size) for size in (300, 1000, 10_000, 100_000)]
    parts = {
        "points, stated inputs": points(False, given.million),
        "points, posterior": points(True, given.million),
        "quantiles": quantiles(),
        "inputs": growth(with_inputs, "inputs", *sizes[:2]),
        "outputs": growth(with_outputs, "outputs", *sizes[2:]),
    }
    with threadpool_limits(1):
        rows: list[dict[str, Any]] = [
            {"part": part, "measure": name, "measured": value, "most": limit}
            for part, figures in parts.items()
            if part.split(",")[0] in given.names
            for name, value, _, limit in figures
        ]
    write_table(given.folder / "scaling.csv", rows)
    return judge((f"{r['part']}: {r['measure']}", r["measured"], "≤", r["most"]) for r in rows)


if __name__ == "__main__":
    raise SystemExit(main())
