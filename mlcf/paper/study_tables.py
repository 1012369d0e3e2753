"""The tables of an integration study: its sample sizes, and its accuracy."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from mlcf.campaign.netcdf import read_dataset
from mlcf.paper.outputs import publish
from mlcf.paper.tables import Table
from mlcf.results.errors import budget_labels, method_labels, rmse, with_units


def report(errors_file: str, sizes_file: str, accuracy_file: str) -> None:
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
