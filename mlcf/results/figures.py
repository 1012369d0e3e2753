"""Figures for print, by Matplotlib: the look that they share, and a study's errors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter

from mlcf.results.charts import GRID, INK, colours

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    # Titles, labels and units are users' text, in which `$` is a dollar.
    "text.parse_math": False,
    "pdf.fonttype": 42,
}


def styled() -> AbstractContextManager[None]:
    """Build and save figures inside this context."""
    return matplotlib.rc_context(_SETTINGS)


def power_of_ten_labels(axes: Axes) -> None:
    """Run a logarithmic y axis between whole powers of ten, and label those without mathtext."""
    low, high = map(math.log10, axes.get_ylim())
    axes.set_ylim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))
    axes.yaxis.set_major_formatter(
        lambda value, _: f"10{str(round(math.log10(value))).translate(_SUPERSCRIPTS)}"
    )
    axes.yaxis.set_minor_formatter(NullFormatter())


def save(figure: Figure, *paths: Path | str, dpi: int = 200) -> None:
    """Write the figure to each path, in the format of its suffix, with no date inside."""
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix)
        with styled():
            figure.savefig(path, dpi=dpi, metadata=undated)


_GROUP_WIDTH = 0.8


def rmse(study: xr.Dataset) -> xr.DataArray:
    """The root mean square error over replicates; NaN where any replicate has no estimate."""
    return (study["error"] ** 2).mean("replicate", skipna=False) ** 0.5


def errors_figure(
    study: xr.Dataset, *, title: str | None = None, width: float = 7.0, height: float = 3.8
) -> Figure:
    """Box plots of the absolute error by budget and method, with a panel for each output."""
    panels = list(_by_output(study))
    palette = colours(map(str, study["method"].values))
    with styled():
        figure = Figure(figsize=(width, height * (1 + 0.7 * (len(panels) - 1))))
        column = figure.subplots(len(panels), squeeze=False, sharex=True)[:, 0]
        for axes, (output, part) in zip(column, panels, strict=True):
            _draw_boxes(axes, part, list(palette.values()))
            axes.set_ylabel(with_units("Absolute error", part["error"]))
            axes.set_title(output, loc="left")
        column[0].set_title(title or "")
        column[-1].set_xlabel(with_units("Budget", study["budget"]))
        keys: list[Artist] = [Patch(facecolor=c, edgecolor=INK, lw=0.6) for c in palette.values()]
        keys.append(Line2D([], [], ls="", marker="D", ms=4, mfc="white", mec=INK))
        figure.legend(
            keys,
            [*method_labels(study), "RMSE"],
            loc="outside right center",
            title=f"{study.sizes['replicate']} replicates",
            alignment="left",
        )
    return figure


def errors_table(study: xr.Dataset) -> str:
    """RMSE by method and budget, as aligned text, with a block for each output."""
    blocks = []
    for output, part in _by_output(study):
        errors = rmse(part).transpose("method", "budget")
        rows = [[with_units("budget", study["budget"]), *budget_labels(study)]]
        for method, row in zip(errors["method"].values, errors.values, strict=True):
            rows.append([str(method), *(f"{value:.2e}" for value in row)])
        first = max(len(row[0]) for row in rows)
        lines = [row[0].ljust(first) + "".join(cell.rjust(12) for cell in row[1:]) for row in rows]
        subject = f"RMSE of {output}" if output else "RMSE"
        blocks.append("\n".join([f"{subject} over {study.sizes['replicate']} replicates", *lines]))
    return "\n\n".join(blocks)


def method_labels(study: xr.Dataset) -> list[str]:
    """The methods' names in figures."""
    return [str(label) for label in study["label" if "label" in study else "method"].values]


def _by_output(study: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    if "output" not in study["error"].dims:
        yield "", study
        return
    for output in study["output"].values:
        yield str(output), study.sel(output=output)


def _draw_boxes(axes: Axes, study: xr.Dataset, palette: list[str]) -> None:
    errors = np.abs(study["error"].transpose("method", "budget", "replicate").values)
    summary = rmse(study).transpose("method", "budget").values
    # An exact answer has no place on a log scale, so it is drawn at the smallest other error.
    floor = errors[errors > 0].min() if (errors > 0).any() else np.finfo(float).eps
    groups = np.arange(errors.shape[1])
    step = _GROUP_WIDTH / len(palette)
    line = {"color": INK, "linewidth": 0.7}
    for index, colour in enumerate(palette):
        positions = groups + (index - (len(palette) - 1) / 2) * step
        axes.boxplot(
            [np.maximum(row[np.isfinite(row)], floor) for row in errors[index]],
            positions=positions,
            widths=0.8 * step,
            whis=(5, 95),
            showfliers=False,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": colour, "edgecolor": INK, "linewidth": 0.6},
            medianprops=line,
            whiskerprops=line,
            capprops=line,
        )
        marks = np.maximum(summary[index], floor)
        axes.plot(positions, marks, "D", ms=3.5, mfc="white", mec=INK, mew=0.8, zorder=3)
    axes.set_yscale("log")
    power_of_ten_labels(axes)
    axes.set_xticks(groups, budget_labels(study))
    axes.set_xlim(-0.5, len(groups) - 0.5)
    axes.grid(axis="y")
    for edge in groups[1:] - 0.5:
        axes.axvline(edge, color="#BBBBBB", lw=0.6)


def budget_labels(study: xr.Dataset) -> list[str]:
    return [f"{budget:.6g}" for budget in study["budget"].values]


def with_units(name: str, variable: xr.DataArray) -> str:
    units = variable.attrs.get("units")
    return f"{name} ({units})" if units and units != "1" else name
