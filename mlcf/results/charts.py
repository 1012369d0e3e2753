"""The report's charts of trust and cost. They are small, so that a phone shows them at size."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlcf.results.numbers import brief
from mlcf.results.palette import COLOURS, INK
from mlcf.results.svg import Plot

if TYPE_CHECKING:
    import xarray as xr

_FITTED, _PLAIN = COLOURS["mlcf"], COLOURS["mlmc"]


@dataclass(frozen=True)
class Chart:
    """`source` is a data URL, so that the page needs no other file."""

    source: str
    caption: str


def error_by_term(result: xr.Dataset) -> Chart | None:
    result = result.isel(term=result["term_points"].values > 0)
    errors = result["term_std_error"].values
    plain = np.sqrt(result["term_variance"].values / result["term_points"].values)
    # The variance of an output of extreme scale overflows or vanishes.
    plain = np.where(
        (plain > 0) & (plain < np.inf), plain, errors * result["term_gain"].values ** 0.5
    )
    if not (np.isfinite(errors) & (errors > 0)).any():
        return None
    names, places = result["level_name"].values[result["term"].values], np.arange(len(errors))
    plot = Plot("term", "standard error", names=names.tolist(), logarithmic=True)
    plot.line(places, plain, _PLAIN, dashed=True, label="plain mean")
    plot.points(places, plain, _PLAIN)
    plot.line(places, errors, _FITTED, label="this estimate")
    plot.points(places, errors, _FITTED)
    return chart(plot, "Each term's standard error, and that of a plain mean of as many points.")


def cost_by_level(dataset: xr.Dataset) -> Chart:
    costs = (dataset["runs"] * dataset["run_cost"]).values
    what, amounts = ("cost", costs) if np.nansum(costs) > 0 else ("runs", dataset["runs"].values)
    plot = Plot("level", f"share of the {what} (%)", names=dataset["level_name"].values.tolist())
    shares = 100 * amounts / np.nansum(amounts)
    plot.ranges(np.arange(len(shares)), 0, shares, _FITTED, width=160 / len(shares))
    return chart(plot, f"Each level's share of the {what}.")


def convergence(result: xr.Dataset, tolerance: float | None) -> list[Chart]:
    if "round_cost" not in result or np.isfinite(result["round_estimate"].values).sum() < 2:
        return []
    costs, means = result["round_cost"].values, result["round_estimate"].values
    widths = result["round_half_width"].values
    widths = np.where(np.isfinite(widths), widths, np.nan)
    unit = result.attrs["cost_unit"]
    label = f"cost so far ({unit})" if unit else "cost so far"

    plot = Plot(label, "estimate")
    plot.rule(float(result["estimate"]))
    plot.ranges(costs, means - widths, means + widths, _FITTED, width=1.8)
    plot.points(costs, means, _FITTED)
    charts = [chart(plot, "The estimate and its 95% interval after each round.")]
    if (widths > 0).any():
        plot = Plot(label, "half-width", logarithmic=True)
        plot.rule(tolerance or 0, dashed=True, label="tolerance")
        plot.line(costs, widths, _FITTED)
        plot.points(costs, widths, _FITTED)
        charts.append(chart(plot, "The interval's half-width after each round."))
    return charts


def held_out(result: xr.Dataset, term: int) -> Chart | None:
    if "point_term" not in result:
        return None
    values, predictions = result["point_value"].values, result["point_held_out"].values
    rows = (result["point_term"].values == term) & np.isfinite(predictions)
    if not rows.any():
        return None
    values, predictions = values[rows], predictions[rows]
    plot, ends = Plot("simulated", "predicted"), [values.min(), values.max()]
    plot.line(ends, ends, INK)
    plot.points(values, predictions, _FITTED, small=True)
    name = result["level_name"].values[term]
    miss = brief(float(np.hypot.reduce(values - predictions, initial=0) / len(values) ** 0.5), 2)
    return chart(plot, f"Term {name}: predictions miss by {miss} (root mean square).")


def chart(plot: Plot, caption: str) -> Chart:
    encoded = base64.b64encode(plot.svg().encode()).decode()
    return Chart(f"data:image/svg+xml;base64,{encoded}", caption)
