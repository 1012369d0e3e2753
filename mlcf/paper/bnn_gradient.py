"""Where the kernel helps: the error of one term of the network's gradient, by number of samples."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mlcf.core.runs import Floats
from mlcf.paper.bnn import Problem
from mlcf.paper.outputs import attributes, publish
from mlcf.results.palette import COLOURS
from mlcf.results.style import styled
from mlcf.variational import Settings, steps
from mlcf.variational.gradients import control_functional, integrand

# Each kernel is drawn in the colour of the method that uses it.
KERNELS = {"preconditioned": "mlcfrg-200", "squared_exponential": "mlcfrg-200-se"}
TERMS = {"first": "The first gradient", "difference": "Its change over one iteration"}
_REFERENCE_BATCHES = 100


def report(job: str, data: str, netcdf: str) -> None:
    errors = measure(Problem.load(data, json.loads(job)))
    publish(netcdf, errors, draw(errors))


def measure(problem: Problem) -> xr.Dataset:
    """At the first replicate's start, against a plain mean of 100 times the most samples."""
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


def draw(dataset: xr.Dataset) -> Figure:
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
