"""The files of a figure or a table, and the tables of an integration study."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mlcf import __version__
from mlcf.results.charts import INK
from mlcf.results.figures import budget_labels, method_labels, rmse, save, styled, with_units
from mlcf.results.netcdf import FORMAT_VERSION, read_dataset, write_dataset

_CHARACTER_INCHES = 0.078
_ROW_INCHES = 0.24


@dataclass(frozen=True)
class Table:
    """The first row is the header. The first column is set left, and the others right."""

    title: str
    rows: list[list[str]]

    def markdown(self) -> str:
        header, *body = self.rows
        rule = ["---"] + ["---:"] * (len(header) - 1)
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
        return "\n".join([self.title, "", *lines, ""])

    def figure(self) -> Figure:
        edges = np.cumsum([max(map(len, column)) + 3 for column in zip(*self.rows, strict=True)])
        width = max(edges[-1], len(self.title)) * _CHARACTER_INCHES
        with styled():
            figure = Figure(figsize=(width, _ROW_INCHES * (len(self.rows) + 1.6)))
            axes = figure.subplots()
            for y, (name, *cells) in enumerate(self.rows):
                axes.text(0, y, name, va="center")
                for x, cell in zip(edges[1:], cells, strict=True):
                    axes.text(x, y, cell, va="center", ha="right")
            bottom = len(self.rows) - 0.5
            axes.hlines([-0.5, 0.5, bottom], 0, edges[-1], INK, lw=[1, 0.5, 1], clip_on=False)
            axes.set(xlim=(0, edges[-1]), ylim=(bottom, -0.5))
            axes.set_title(self.title, loc="left", fontsize=9)
            axes.set_axis_off()
        return figure


def publish(netcdf: str, dataset: xr.Dataset, view: Figure | Table) -> None:
    """Write the netCDF file, and with the same stem PNG, PDF and, for a table, Markdown."""
    path = Path(netcdf)
    write_dataset(dataset, path)
    if isinstance(view, Table):
        path.with_suffix(".md").write_text(view.markdown(), encoding="utf-8")
        view = view.figure()
    save(view, path.with_suffix(".png"), path.with_suffix(".pdf"))


def attributes(title: str, config: dict[str, Any]) -> dict[str, Any]:
    """Return what a file says of its origin, where no campaign does."""
    versions = {"mlcf": __version__} | {name: metadata.version(name) for name in ("numpy", "scipy")}
    return {
        "format_version": FORMAT_VERSION,
        "title": title,
        "config": json.dumps(config),
        "versions": json.dumps(versions),
    }


def report_study(errors_file: str, sizes_file: str, accuracy_file: str) -> None:
    study = read_dataset(Path(errors_file))
    name = Path(errors_file).stem.removesuffix("_errors")
    sizes = study[["sizes", "label"]].mean("replicate", keep_attrs=True)
    publish(sizes_file, sizes, sizes_table(name, sizes))
    scores = accuracy(study)
    publish(accuracy_file, scores, accuracy_table(name, scores))


def accuracy(study: xr.Dataset) -> xr.Dataset:
    covered = (study["lower"] <= study["reference"]) & (study["reference"] <= study["upper"])
    return xr.Dataset(
        {
            "rmse": rmse(study),
            "median_error": abs(study["error"]).median("replicate"),
            "coverage": covered.mean("replicate"),
            "label": study["label"],
        },
        attrs=study.attrs | {"replicates": study.sizes["replicate"]},
    )


def sizes_table(name: str, sizes: xr.Dataset) -> Table:
    def cell(part: xr.Dataset) -> str:
        return ", ".join(f"{size:.0f}" for size in part["sizes"].values)

    return _table(f"{name}: mean number of points of each term", sizes, cell)


def accuracy_table(name: str, scores: xr.Dataset) -> Table:
    def cell(part: xr.Dataset) -> str:
        return f"{part['rmse']:.1e} / {part['median_error']:.1e} / {part['coverage']:.0%}"

    columns = "RMSE / median absolute error / coverage of the 95% interval"
    return _table(f"{name}: {columns}, {scores.attrs['replicates']} replicates", scores, cell)


def _table(title: str, study: xr.Dataset, cell: Callable[[xr.Dataset], str]) -> Table:
    rows = [[with_units("Budget", study["budget"]), *budget_labels(study)]]
    for method, label in enumerate(method_labels(study)):
        parts = (study.isel({"method": method, "budget": b}) for b in range(study.sizes["budget"]))
        rows.append([label, *map(cell, parts)])
    return Table(title, rows)
