"""The report's charts of the outputs themselves: distributions, curves and inputs' effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlcf.results.charts import Chart, chart
from mlcf.results.curves import Band
from mlcf.results.numbers import counted, with_unit
from mlcf.results.palette import COLOURS, FAINT, LIGHT
from mlcf.results.shortening import long_lists
from mlcf.results.statistics import Table
from mlcf.results.svg import Plot

if TYPE_CHECKING:
    import xarray as xr

_DARK = COLOURS["mlcf"]
# Up to this many values are marked one by one, as a line would suggest those in between.
_FEW = 12


@dataclass(frozen=True)
class CurveCharts:
    name: str
    table: Table
    mean: Chart
    runs: Chart
    width: Chart | None


def distribution(result: xr.Dataset) -> Chart | None:
    """A histogram of one output, if it varies."""
    if "distribution" not in result or not np.ptp(result["distribution_at"].values) > 0:
        return None
    edges, below = result["distribution_at"].values[::2], result["distribution"].values[::2]
    # The outer bars take in the little that lies beyond them.
    shares = 100 * np.diff([0, *below[1:-1], 1])
    x, y = edges.repeat(2)[1:-1], shares.repeat(2)
    low, high = np.sort(result["spreads"].values[1:, 0].clip(x[0], x[-1]))
    inside = (low < x) & (x < high)
    ends = shares[np.searchsorted(edges, [low, high]).clip(1, len(shares)) - 1]
    plot = Plot(_label(result), "share of outcomes (%)")
    plot.band(x, 0, y, LIGHT)
    plot.band([low, *x[inside], high], 0, [ends[0], *y[inside], ends[1]], _DARK)
    plot.upright_rule(float(result["estimate"]), "mean")
    name = result["output"].item()
    return chart(plot, f"The distribution of {name}. The dark part holds 9 in 10 outcomes.")


def effects(result: xr.Dataset) -> list[Chart]:
    """One for each leading input, all on one scale."""
    if "effect" not in result:
        return []
    found, everything = [], result["effect"].values
    keys = "leading_name", "effect_at", "effect_label", "effect"
    for name, at, labels, means in zip(*(result[key].values for key in keys), strict=True):
        if not (known := np.isfinite(means)).any():
            continue
        words = [label for label in labels[known] if isinstance(label, str) and label]
        at, means = np.arange(len(words)) if words else at[known], means[known]
        plot = Plot(name, _label(result), names=words)
        plot.include(at[0], np.nanmin(everything), np.nanmax(everything))
        plot.rule(float(result["estimate"]), dashed=True, label="overall mean")
        if not words:
            plot.line(at, means, _DARK)
        if words or len(at) <= _FEW:
            plot.points(at, means, _DARK)
        output = result["output"].item()
        found.append(chart(plot, f"The mean of {output} at each value of {name}, by the fit."))
    return found


def curve_charts(band: Band) -> CurveCharts:
    label = with_unit(band.name, band.unit)
    mean = Plot(band.axis, label)
    mean.band(band.at, band.lower, band.upper, LIGHT)
    mean.line(band.at, band.mean, _DARK)
    runs = Plot(band.axis, label)
    made = [run for run in band.runs if np.isfinite(run).all()]
    for number, run in enumerate(made):
        runs.line(band.at, run, FAINT, label="" if number else "single runs")
    runs.line(band.at, band.mean, _DARK, label="mean")
    halves = (band.upper - band.lower) / 2
    width = Plot(band.axis, "half of the interval")
    width.band(band.at, 0, halves, LIGHT)
    width.line(band.at, halves, _DARK)
    for plot, values in ((mean, band.mean), (runs, band.mean), (width, halves)):
        if len(band.at) <= _FEW:
            plot.points(band.at, values, _DARK)
    about = f"The mean of {band.name}, and its 95% interval at each place as a band."
    if halves.max() < np.ptp(band.mean) / 200:
        about += " The band is narrower than the line."
    return CurveCharts(
        band.name,
        band.table(),
        chart(mean, about),
        chart(runs, f"{band.name} in {counted(len(made), 'run')} of the finest level."),
        chart(width, f"How far the mean of {band.name} may be off at each place.")
        if 0 < halves.max() < np.inf
        else None,
    )


def long_list_charts(dataset: xr.Dataset) -> list[Chart]:
    """For each array that has too many elements for a table."""
    found = []
    for name, places in long_lists(dataset["output"].values).items():
        mean, lower, upper = (dataset[key].values[places] for key in ("estimate", "lower", "upper"))
        plot, at = Plot("element", name), np.arange(1, len(places) + 1)
        plot.band(at, lower, upper, LIGHT)
        plot.line(at, mean, _DARK)
        found.append(chart(plot, f"The mean of each element of {name}, with its 95% interval."))
    return found


def _label(result: xr.Dataset) -> str:
    return with_unit(result["output"].item(), result["unit"].item())
