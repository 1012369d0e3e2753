"""The paper's theory on the synthetic example: the split estimator's bias and its rate."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import mlcf
from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.config.loading import load_campaign
from mlcf.campaign.netcdf import provenance
from mlcf.paper.outputs import publish
from mlcf.problems.synthetic import TERMS, reference
from mlcf.results.errors import rmse
from mlcf.results.palette import COLOURS, INK
from mlcf.results.style import power_of_ten_labels, styled

METHODS = {"mlmc": "MLMC", "mlcf-split": "MLCF, split", "mlcf": "MLCF, simplified"}
POINTS = (16, 32, 64, 128, 256)
_DIMENSION = 2


def report(campaign_file: str, netcdf: str, replicates: str) -> None:
    study = measure(load_campaign(campaign_file), int(replicates))
    publish(netcdf, study, draw(study))


def measure(campaign: Campaign, replicates: int, points: tuple[int, ...] = POINTS) -> xr.Dataset:
    """Errors with the same number of independent points for every term."""
    inputs = convert.input_model(campaign)
    errors = np.empty((len(METHODS), len(points), replicates))
    for size, replicate in np.ndindex(errors.shape[1:]):
        rng = np.random.default_rng([campaign.seed, size, replicate])
        designs = rng.random((len(TERMS), points[size], _DIMENSION))
        levels = [mlcf.Level(x, term(x)) for term, x in zip(TERMS, designs, strict=True)]
        means = [mlcf.estimate(levels, inputs, method=m, kernel="matern52").mean for m in METHODS]
        errors[:, size, replicate] = np.array(means) - reference(len(TERMS))
    study = xr.Dataset(
        {"error": (("method", "points", "replicate"), errors)},
        {"method": list(METHODS), "points": list(points)},
        provenance(campaign),
    )
    slopes = np.polyfit(np.log(points), np.log(rmse(study).values.T), 1)[0]
    scaled = (study["error"] / rmse(study)).values.reshape(len(METHODS), -1)
    bias = scaled.mean(axis=1) / scaled.std(axis=1, ddof=1) * np.sqrt(scaled.shape[1])
    return study.assign(
        slope=("method", slopes, {"long_name": "Slope of log RMSE against log points"}),
        bound_slope=-0.5 - (campaign.plan.smoothness or 1) / _DIMENSION,
        bias_score=("method", bias, {"long_name": "Mean error in standard errors, over all sizes"}),
    )


def draw(study: xr.Dataset) -> Figure:
    errors, points, bound = rmse(study), study["points"].values, float(study["bound_slope"])
    with styled():
        figure = Figure(figsize=(5.6, 3.2))
        axes = figure.subplots()
        for (method, label), marker in zip(METHODS.items(), "os^", strict=True):
            label = _sloped(label, float(study["slope"].sel({"method": method})))
            curve = errors.sel({"method": method})
            axes.loglog(points, curve, marker=marker, ms=4, color=COLOURS[method], label=label)
        start = float(errors.sel({"method": "mlcf-split"})[0])
        line = start * (points / points[0]) ** bound
        axes.plot(points, line, INK, lw=0.9, dashes=(4, 2), label=_sloped("The bound", bound))
        axes.set(xlabel="Points of each term", ylabel="RMSE", title="Synthetic example")
        axes.set_xticks(points, map(str, points))
        axes.set_xticks([], minor=True)
        power_of_ten_labels(axes)
        axes.grid()
        title = f"{study.sizes['replicate']} replicates"
        figure.legend(loc="outside right center", title=title, alignment="left")
    return figure


def _sloped(label: str, slope: float) -> str:
    return f"{label}: slope " + f"{slope:.2f}".replace("-", "−")
