"""Prints a result, and says where its files are."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from mlcf.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def print_result(dataset: xr.Dataset, as_json: bool) -> None:
    from mlcf.results import summary

    if "replicate" not in dataset.dims:
        print(json.dumps(summary.as_json(dataset)) if as_json else summary.as_text(dataset))
        return
    if as_json:
        raise InputError("--json is for an estimate, and this is a study. Open it with xarray.")

    from mlcf.results.errors import errors_table

    print(errors_table(dataset))
    if warnings := summary.listed(dataset, "warnings"):
        print(summary.paragraphs([f"Warning: {warning}" for warning in warnings]))


def show_result(path: Path, as_json: bool) -> None:
    from mlcf.campaign.netcdf import read_dataset

    dataset = read_dataset(path)
    print_result(dataset, as_json)
    sys.stdout.flush()
    report = path.with_name(path.name.replace("_estimate.nc", "_report.html"))
    files = {"Report": report, "Figure": path.with_suffix(".png")}
    lines = [f"{label}: {it}" for label, it in files.items() if it != path and it.is_file()]
    if report != path and report.is_file() and dataset["failed"].any():
        lines.append("The report and `mlcf status` show the failed runs' inputs and messages.")
    print("", f"Result: {path}", *lines, sep="\n", file=sys.stderr if as_json else sys.stdout)
