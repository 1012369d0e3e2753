"""The files of one figure or table: its numbers as netCDF, and beside them its pictures."""

import json
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from mlcf import __version__
from mlcf.campaign.netcdf import FORMAT_VERSION, write_dataset
from mlcf.paper.tables import Table
from mlcf.results.style import save


def publish(netcdf: str, dataset: xr.Dataset, view: Figure | Table) -> None:
    """Write the netCDF file, and with the same stem PNG, PDF and, for a table, Markdown."""
    path = Path(netcdf)
    write_dataset(dataset, path)
    if isinstance(view, Table):
        path.with_suffix(".md").write_text(view.markdown(), encoding="utf-8")
        view = view.figure()
    save(view, path.with_suffix(".png"), path.with_suffix(".pdf"))


def attributes(title: str, config: dict[str, Any]) -> dict[str, Any]:
    """What a file says of its origin, where no campaign does."""
    versions = {"mlcf": __version__} | {name: metadata.version(name) for name in ("numpy", "scipy")}
    return {
        "format_version": FORMAT_VERSION,
        "title": title,
        "config": json.dumps(config),
        "versions": json.dumps(versions),
    }
