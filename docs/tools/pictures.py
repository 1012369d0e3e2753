"""Draw the pictures of the README and of docs/ideas.md, from real estimates."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

import mlcf
from mlcf.core.runs import Floats
from mlcf.results.charts import COLOURS, FAINT, INK, LIGHT
from mlcf.results.figures import power_of_ten_labels, save, styled

DOCS = Path(__file__).parents[1]
BLUE, RED = COLOURS["mlcf"], COLOURS["auto"]
INPUT = stats.uniform(0, 1)
GRID = np.linspace(0, 1, 400)


def simulator(x: Floats, cells: float = 16) -> Floats:
    return np.exp(1.2 * x) + 0.5 * np.sin(7 * x) - (1.2 + 0.6 * x) / cells


TRUE_MEAN = INPUT.expect(simulator)


def estimated(x: Floats, method: str = "auto", model: Callable[..., Floats] = simulator) -> Any:
    return mlcf.estimate([mlcf.Level(x, model(x))], [INPUT], method=method)


def drawn(count: int, seed: int) -> Floats:
    return np.random.default_rng(seed).uniform(size=count)


def beam(left: Axes, right: Axes) -> None:
    """The result of the README's first example."""
    names: dict[str, Any] = {}
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    exec(re.findall(r"(?s)```python\n(.*?)```", readme)[0], names)
    result = names["result"]
    data = result.to_xarray().isel(output=0)
    edges, shares = data["distribution_at"].values, np.diff(data["distribution"].values)
    centres = (edges[1:] + edges[:-1]) / 2
    low, high = (result.quantile(p).value for p in (0.05, 0.95))
    colours = np.where((low < centres) & (centres < high), BLUE, LIGHT)
    left.bar(centres, shares, 0.92 * np.diff(edges), color=colours)
    left.axvline(result.mean, color=INK)
    left.text(result.mean, 1.1 * shares.max(), f" mean {result.mean:.2f}", va="center")
    left.set(title="How much it varies (dark: 9 in 10)", xlabel="deflection (mm)", yticks=[])
    left.set(ylim=(0, 1.2 * shares.max()))
    left.spines["left"].set_visible(False)
    indices = result.sensitivity()
    right.barh(indices.inputs[::-1], indices.total.value[::-1], 0.6, color=BLUE)
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    right.set(title="Which inputs matter", xlabel="share of the variance")


def levels(left: Axes, right: Axes) -> None:
    many = drawn(30, 1)
    few = many[:5]
    left.plot(GRID, simulator(GRID), color=RED, label="fine level: 5 runs")
    left.plot(GRID, simulator(GRID, 3), color=BLUE, label="coarse level: 30 runs")
    left.plot(few, simulator(few), "o", color=RED, ms=4)
    left.plot(many, simulator(many, 3), "o", color=BLUE, ms=3)
    left.set(title="Both levels vary much", xlabel="input", ylabel="output", ylim=(0, 3.8))
    left.legend(loc="upper left")
    right.plot(GRID, simulator(GRID) - simulator(GRID, 3), color=INK)
    right.plot(few, simulator(few) - simulator(few, 3), "o", color=INK, ms=4)
    right.set(title="Their difference varies little", xlabel="input", ylabel="fine − coarse")
    right.set(ylim=left.get_ylim())


def fit(left: Axes, right: Axes) -> None:
    x = np.array([0.05, 0.24, 0.47, 0.66, 0.8, 0.88, 0.93, 0.98])
    result = estimated(x)
    left.plot(GRID, simulator(GRID), color=LIGHT, lw=4, label=f"simulator: mean {TRUE_MEAN:.2f}")
    left.plot(GRID, result.predict(GRID), color=RED, label=f"fit: mean {result.mean:.2f}")
    left.plot(
        x, simulator(x), "o", color=INK, ms=4, label=f"runs: average {simulator(x).mean():.2f}"
    )
    left.set(title="Eight runs that lie high", xlabel="input", ylabel="output")
    left.legend(loc="upper left")
    counts = [5, 10, 20, 40]
    for method, label, colour in (("mlmc", "plain average", FAINT), ("auto", "fit", RED)):
        means = np.array([[estimated(drawn(n, s), method).mean for s in range(12)] for n in counts])
        right.loglog(
            counts,
            np.mean((means - TRUE_MEAN) ** 2, axis=1) ** 0.5,
            "o-",
            color=colour,
            label=label,
        )
    power_of_ten_labels(right)
    right.set_xticks(counts, [*map(str, counts)])
    right.minorticks_off()
    right.set(title="Error of the mean, over 12 repeats", xlabel="runs")
    right.legend(loc="lower left")


def interval(left: Axes, right: Axes) -> None:
    def kinked(x: Floats) -> Floats:
        return simulator(x) + 3 * np.abs(np.sin(5 * x))

    x = drawn(14, 3)
    held_out = estimated(x, model=kinked).levels[0].held_out
    left.plot(GRID, kinked(GRID), color=LIGHT, lw=3, label="a simulator with a kink")
    left.vlines(x, kinked(x), held_out, color=RED, lw=1)
    left.plot(x, kinked(x), "o", color=INK, ms=4, label="a run")
    left.plot(x, held_out, "x", color=RED, ms=5, label="its prediction from the others")
    left.set(title="Each run is predicted without itself", xlabel="input", ylabel="output")
    left.set(ylim=(0, 9))
    left.legend(loc="upper left")
    exact = INPUT.expect(kinked)
    ends = np.array([estimated(drawn(30, seed), model=kinked).interval() for seed in range(40)])
    held = (ends[:, 0] <= exact) & (exact <= ends[:, 1])
    right.vlines(range(1, 41), *ends.T, color=np.where(held, BLUE, RED))
    right.axhline(exact, color=INK, lw=0.8)
    right.set(title=f"{held.sum()} of 40 intervals hold the true mean", ylabel="mean")
    right.set(xlabel="repeat, each with 30 runs")


def blind(left: Axes, right: Axes) -> None:
    def peaked(x: Floats) -> Floats:
        return simulator(x) + 2.5 * np.exp(-(((x - 0.5) / 0.008) ** 2))

    x = np.linspace(0.03, 0.97, 12)
    left.plot(GRID, peaked(GRID), color=LIGHT, lw=3, label="simulator")
    left.plot(GRID, estimated(x, model=peaked).predict(GRID), color=RED, label="fit")
    left.plot(x, peaked(x), "o", color=INK, ms=4, label="runs")
    left.set(title="A peak that no run has met", xlabel="input", ylabel="output")
    left.legend(loc="upper left")
    cells, x = [4, 8, 16], drawn(12, 0)
    found = [mlcf.estimate([mlcf.Level(x, simulator(x, it))], [INPUT]) for it in cells]
    halves = [np.ptp(it.interval()) / 2 for it in found]
    means = [it.mean for it in found]
    right.errorbar(
        range(3),
        means,
        halves,
        fmt="o",
        ms=3,
        capsize=5,
        color=BLUE,
        label="a level's mean and interval",
    )
    right.axhline(
        INPUT.expect(lambda x: simulator(x, np.inf)), color=INK, label="the exact model's mean"
    )
    right.set_xticks(range(3), [f"{it} cells" for it in cells])
    right.set(title="The finest level is not exact", ylabel="mean", xlim=(-0.5, 2.5))
    right.legend(loc="lower right")


if __name__ == "__main__":
    for draw in (beam, levels, fit, interval, blind):
        with styled():
            figure = Figure(figsize=(7.2, 2.2 if draw is beam else 2.8))
            draw(*figure.subplots(1, 2))
        save(figure, DOCS / "pictures" / f"{draw.__name__}.png", dpi=120)
