"""The Bayesian network's figures: each experiment's curves, and the error of one gradient."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.paper.bnn import FORMAT_VERSION, Problem
from mlcf.paper.outputs import Table, attributes, publish
from mlcf.results.charts import COLOURS, colours
from mlcf.results.figures import method_labels, styled
from mlcf.variational import Settings, steps
from mlcf.variational.gradients import control_functional, integrand

MEASURES = {"elbo": "Training ELBO", "test_log_likelihood": "Test log-likelihood"}
_MARKERS = "os^vDP<>"
_DIMENSIONS = {
    "rate": (),
    "evaluations": ("iteration",),
    **dict.fromkeys(MEASURES, ("replicate", "iteration")),
}


def report_curves(job: str, curves_file: str, table_file: str, *files: str) -> None:
    """Publish one experiment. `files` hold the curves of its methods, in their order."""
    curves = gather_curves(json.loads(job), files)
    publish(curves_file, curves, draw_curves(curves))
    ends = curves.isel(iteration=-1)
    publish(table_file, ends, ends_table(ends))


def gather_curves(experiment: dict[str, Any], files: Sequence[str]) -> xr.Dataset:
    methods = experiment["methods"]
    curves = xr.concat([_read(file) for file in files], "method").assign_coords(
        method=list(methods), label=("method", [method["label"] for method in methods.values()])
    )
    for name, long_name in MEASURES.items():
        curves[name].attrs = {"long_name": long_name, "units": "nats"}
    curves["evaluations"].attrs["long_name"] = "Gradients of the log density computed so far"
    return curves.assign_attrs(attributes(experiment["title"], experiment))


def draw_curves(curves: xr.Dataset) -> Figure:
    """Draw each measure against iterations and against gradient evaluations."""
    iterations = xr.ones_like(curves["evaluations"]) * curves["iteration"]
    with styled():
        result = Figure(figsize=(7, 5.8))
        grid = result.subplots(2, 2, sharex="col", sharey="row")
        for row, (name, label) in zip(grid, MEASURES.items(), strict=True):
            _draw_measure(row[0], curves[name], iterations)
            _draw_measure(row[1], curves[name], curves["evaluations"])
            row[0].set_ylabel(f"{label} (nats)")
        grid[1, 0].set_xlabel("Iterations")
        grid[1, 1].set(xscale="log", xlabel="Gradient evaluations")
        grid[1, 1].xaxis.set_major_formatter("{x:,.0f}")
        result.suptitle(_title(curves))
        result.legend(grid[0, 0].lines, method_labels(curves), loc="outside lower center", ncols=2)
    return result


def ends_table(ends: xr.Dataset) -> Table:
    """Tabulate where each method ends."""
    rows = [["Method", "First rate", "Gradients", *MEASURES.values()]]
    for index, label in enumerate(method_labels(ends)):
        last = ends.isel(method=index)
        spreads = [f"{last[name].mean():.1f} ± {last[name].std(ddof=1):.1f}" for name in MEASURES]
        numbers = [spread.replace("-", "−") for spread in spreads]
        rows.append([label, f"{last['rate']:g}", f"{last['evaluations']:,}", *numbers])
    return Table(_title(ends), rows)


def _title(curves: xr.Dataset) -> str:
    return f"{curves.attrs['title']}: mean ± standard deviation of {curves.sizes['replicate']} runs"


def _draw_measure(axes: Axes, measure: xr.DataArray, effort: xr.DataArray) -> None:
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


# Each kernel is drawn in the colour of the method that uses it.
KERNELS = {"preconditioned": "mlcfrg-200", "squared_exponential": "mlcfrg-200-se"}
TERMS = {"first": "The first gradient", "difference": "Its change over one iteration"}
_REFERENCE_BATCHES = 100


def report_gradient(job: str, data: str, netcdf: str) -> None:
    errors = measure_gradient(Problem.load(data, json.loads(job)))
    publish(netcdf, errors, draw_gradient(errors))


def measure_gradient(problem: Problem) -> xr.Dataset:
    """Measure one term's error by the number of samples, at the first replicate's start.

    The reference is a plain mean of 100 times the most samples.
    """
    score, dimension = problem.training.score, problem.training.dimension
    settings = Settings(**{**problem.job["settings"], "iterations": 1})
    start, second = steps(score, *problem.start(0), settings)
    sizes, replicates = problem.job["gradient_samples"], problem.job["gradient_replicates"]
    rng = np.random.default_rng(problem.job["seed"])

    def terms(noise: Floats) -> Floats:
        first = integrand(score, start.parameters, noise)
        return np.stack([first, integrand(score, second.parameters, noise) - first], axis=1)

    batches = (rng.standard_normal((max(sizes), dimension)) for _ in range(_REFERENCE_BATCHES))
    reference = np.mean([terms(noise).mean(axis=0) for noise in batches], axis=0)
    errors = np.empty((len(sizes), replicates, 1 + len(KERNELS), len(TERMS)))
    for size, replicate in np.ndindex(errors.shape[:2]):
        noise = rng.standard_normal((sizes[size], dimension))
        values = terms(noise)
        estimates = [values.mean(axis=0), *(control_functional(noise, values, k) for k in KERNELS)]
        errors[size, replicate] = ((np.array(estimates) - reference) ** 2).sum(axis=(2, 3))
    title = f"Error of one term, {problem.job['units']} hidden units ({dimension} weights)"
    return xr.Dataset(
        {"squared_error": (("samples", "replicate", "estimator", "term"), errors)},
        {"samples": sizes, "estimator": ["mean", *KERNELS], "term": list(TERMS)},
        attributes(title, problem.job),
    )


def draw_gradient(dataset: xr.Dataset) -> Figure:
    errors = dataset["squared_error"].mean("replicate")
    ratios = errors / errors.sel(estimator="mean")
    with styled():
        figure = Figure(figsize=(7, 3.2))
        row = figure.subplots(1, len(TERMS), sharey=True)
        for axes, (term, title) in zip(row, TERMS.items(), strict=True):
            axes.axhline(1, color=COLOURS["mc"], label="Plain mean")
            for (kernel, method), marker in zip(KERNELS.items(), "os", strict=True):
                ratio = ratios.sel(estimator=kernel, term=term)
                label = f"CF, {kernel.replace('_', ' ')}"
                axes.plot(
                    ratio["samples"], ratio, marker=marker, ms=4, color=COLOURS[method], label=label
                )
            axes.set(xscale="log", xlabel="Samples", title=title)
            axes.xaxis.set_major_formatter("{x:.0f}")
            axes.grid()
        row[0].set(ylim=(0, None), ylabel="MSE relative to the plain mean")
        row[0].legend(loc="lower left")
        figure.suptitle(dataset.attrs["title"])
    return figure
