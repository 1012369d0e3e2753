"""One experiment on the Bayesian network: its methods' curves, their figure and their table."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlcf.core.errors import InputError
from mlcf.paper.bnn import FORMAT_VERSION
from mlcf.paper.outputs import attributes, publish
from mlcf.paper.tables import Table
from mlcf.results.errors import method_labels
from mlcf.results.palette import colours
from mlcf.results.style import styled

MEASURES = {"elbo": "Training ELBO", "test_log_likelihood": "Test log-likelihood"}
_MARKERS = "os^vDP<>"
_DIMENSIONS = {
    "rate": (),
    "evaluations": ("iteration",),
    **dict.fromkeys(MEASURES, ("replicate", "iteration")),
}


def report(job: str, curves_file: str, table_file: str, *files: str) -> None:
    """`files` hold the curves of the job's methods, in their order."""
    curves = gather(json.loads(job), files)
    publish(curves_file, curves, draw(curves))
    ends = curves.isel(iteration=-1)
    publish(table_file, ends, table(ends))


def gather(experiment: dict[str, Any], files: Sequence[str]) -> xr.Dataset:
    methods = experiment["methods"]
    curves = xr.concat([_read(file) for file in files], "method").assign_coords(
        method=list(methods), label=("method", [method["label"] for method in methods.values()])
    )
    for name, long_name in MEASURES.items():
        curves[name].attrs = {"long_name": long_name, "units": "nats"}
    curves["evaluations"].attrs["long_name"] = "Gradients of the log density computed so far"
    return curves.assign_attrs(attributes(experiment["title"], experiment))


def draw(curves: xr.Dataset) -> Figure:
    """Each measure against iterations and against gradient evaluations."""
    iterations = xr.ones_like(curves["evaluations"]) * curves["iteration"]
    with styled():
        result = Figure(figsize=(7, 5.8))
        grid = result.subplots(2, 2, sharex="col", sharey="row")
        for row, (name, label) in zip(grid, MEASURES.items(), strict=True):
            _draw_curves(row[0], curves[name], iterations)
            _draw_curves(row[1], curves[name], curves["evaluations"])
            row[0].set_ylabel(f"{label} (nats)")
        grid[1, 0].set_xlabel("Iterations")
        grid[1, 1].set(xscale="log", xlabel="Gradient evaluations")
        grid[1, 1].xaxis.set_major_formatter("{x:,.0f}")
        result.suptitle(_title(curves))
        result.legend(grid[0, 0].lines, method_labels(curves), loc="outside lower center", ncols=2)
    return result


def table(ends: xr.Dataset) -> Table:
    """Where each method ends."""
    rows = [["Method", "First rate", "Gradients", *MEASURES.values()]]
    for index, label in enumerate(method_labels(ends)):
        last = ends.isel(method=index)
        spreads = [f"{last[name].mean():.1f} ± {last[name].std(ddof=1):.1f}" for name in MEASURES]
        numbers = [spread.replace("-", "−") for spread in spreads]
        rows.append([label, f"{last['rate']:g}", f"{last['evaluations']:,}", *numbers])
    return Table(_title(ends), rows)


def _title(curves: xr.Dataset) -> str:
    return f"{curves.attrs['title']}: mean ± standard deviation of {curves.sizes['replicate']} runs"


def _draw_curves(axes: Axes, measure: xr.DataArray, effort: xr.DataArray) -> None:
    # The start has no evaluations, and so no place on a log scale.
    measure, effort = (array.isel(iteration=slice(1, None)) for array in (measure, effort))
    means, spreads = measure.mean("replicate"), measure.std("replicate", ddof=1)
    for index, (method, colour) in enumerate(colours(measure["method"].values).items()):
        x, mean, spread = (array.sel({"method": method}) for array in (effort, means, spreads))
        # Methods often coincide, so their markers take turns.
        marks: dict[str, Any] = {
            "marker": _MARKERS[index % len(_MARKERS)],
            "markevery": (index, len(means)),
        }
        axes.plot(x, mean, color=colour, lw=1.1, ms=3.5, **marks)
        axes.fill_between(x, mean - spread, mean + spread, color=colour, alpha=0.12, lw=0)
    axes.grid()


def _read(file: str) -> xr.Dataset:
    with np.load(file) as stored:
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(f"{file} has another format version. Delete it and run again.")
        variables = {name: (dimensions, stored[name]) for name, dimensions in _DIMENSIONS.items()}
        return xr.Dataset(variables, {"iteration": stored["iteration"]})
