"""The report's charts, each of one output. They are small, so that a phone shows them at size."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mlcf.results.numbers import brief
from mlcf.results.style import COLOURS, INK, styled

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_INCHES = (3.6, 2.5)
_FITTED, _PLAIN = COLOURS["mlcf"], COLOURS["mlmc"]
_LONGEST_TICK = 9


@dataclass(frozen=True)
class Chart:
    """`source` is a data URL, so that the page needs no other file."""

    source: str
    caption: str


def error_by_term(result: xr.Dataset) -> Chart | None:
    errors = _positive(result["term_std_error"].values)
    plain = _positive(np.sqrt(result["term_variance"].values / result["term_points"].values))
    if np.isnan(errors).all():
        return None

    def draw(axes: Axes) -> None:
        axes.plot(plain, "s--", color=_PLAIN, label="plain mean")
        axes.plot(errors, "o-", color=_FITTED, label="this estimate")
        _label_levels(axes, result["level_name"].values[result["term"].values], "term")
        _logarithmic(axes, "standard error")
        axes.figure.legend(loc="outside upper right", ncols=2)

    return _chart(draw, "Each term's standard error, and that of a plain mean of as many points.")


def cost_by_level(dataset: xr.Dataset) -> Chart:
    costs = (dataset["runs"] * dataset["run_cost"]).values
    what, amounts = ("cost", costs) if np.nansum(costs) > 0 else ("runs", dataset["runs"].values)

    def draw(axes: Axes) -> None:
        axes.bar(range(len(amounts)), 100 * amounts / np.nansum(amounts), 0.6, color=_FITTED)
        _label_levels(axes, dataset["level_name"].values, "level")
        axes.set_ylabel(f"share of the {what} (%)")

    return _chart(draw, f"Each level's share of the {what}.")


def convergence(result: xr.Dataset, tolerance: float | None) -> list[Chart]:
    if "round_cost" not in result:
        return []
    costs, means = result["round_cost"].values, result["round_estimate"].values
    widths = result["round_half_width"].values
    widths = np.where(np.isfinite(widths), widths, np.nan)
    unit = result.attrs["cost_unit"]
    label = f"cost so far ({unit})" if unit else "cost so far"

    def draw_means(axes: Axes) -> None:
        axes.axhline(float(result["estimate"]), color=INK, linewidth=0.7)
        axes.errorbar(costs, means, widths, fmt="o", color=_FITTED, capsize=3)
        axes.set(xlabel=label, ylabel="estimate")

    def draw_widths(axes: Axes) -> None:
        axes.plot(costs, _positive(widths), "o-", color=_FITTED)
        if tolerance:
            axes.axhline(tolerance, color=INK, linestyle=":", label="tolerance")
            axes.figure.legend(loc="outside upper right")
        axes.set_xlabel(label)
        _logarithmic(axes, "half-width")

    charts = [_chart(draw_means, "The estimate and its 95% interval after each round.")]
    if (widths > 0).any():
        charts.append(_chart(draw_widths, "The interval's half-width after each round."))
    return charts


def held_out(result: xr.Dataset, term: int) -> Chart | None:
    if "point_term" not in result:
        return None
    values, predictions = result["point_value"].values, result["point_held_out"].values
    rows = (result["point_term"].values == term) & np.isfinite(predictions)
    if not rows.any():
        return None
    values, predictions = values[rows], predictions[rows]

    def draw(axes: Axes) -> None:
        ends = [values.min(), values.max()]
        axes.plot(ends, ends, color=INK, linewidth=0.7)
        axes.plot(values, predictions, "o", color=_FITTED, markersize=3.5, alpha=0.7, mew=0)
        axes.set(xlabel="simulated", ylabel="predicted")
        axes.xaxis.set_major_locator(MaxNLocator(4))

    name = result["level_name"].values[term]
    miss = brief(float(np.sqrt(np.mean(np.square(values - predictions)))), 2)
    return _chart(draw, f"Term {name}: predictions miss by {miss} (root mean square).")


def _positive(values: Any) -> Any:
    """What a logarithmic axis can show."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _logarithmic(axes: Axes, label: str) -> None:
    axes.set(yscale="log", ylabel=label)
    low, high = np.log10(axes.get_ylim())
    if high - low < 1:
        axes.set_ylim(10 ** ((low + high - 1) / 2), 10 ** ((low + high + 1) / 2))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high - low < 2.2 else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _label_levels(axes: Axes, names: Any, label: str) -> None:
    ticks = [name if len(name) <= _LONGEST_TICK else f"{name[:_LONGEST_TICK]}…" for name in names]
    crowded = len(ticks) * (max(map(len, ticks)) + 1) > 40
    axes.set_xticks(range(len(ticks)), ticks, rotation=90 if crowded else 0)
    axes.set(xlabel=label, xlim=(-0.6, len(ticks) - 0.4))


def _chart(draw: Callable[[Axes], None], caption: str) -> Chart:
    picture = io.BytesIO()
    svg = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mlcf"})
    with svg, styled(), warnings.catch_warnings():
        # The browser sets the text, in its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=_INCHES)
        axes = figure.subplots()
        axes.grid(axis="y")
        draw(axes)
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    encoded = base64.b64encode(picture.getvalue()).decode()
    return Chart(f"data:image/svg+xml;base64,{encoded}", caption)
