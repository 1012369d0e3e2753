"""The figures and tables of the paper's two analytic examples.

The illustration shows each term before and after its control functional. The synthetic example
gives norms, the sample sizes and bounds that follow from them, and the split estimator's rate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import qmc

import mlcf
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.config.loading import load_campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inference.norms import interpolant, rkhs_norm
from mlcf.paper.outputs import Table, publish
from mlcf.planning.allocation import cf_bound, mlcf_bound, mlcf_sizes, mlmc_sizes, term_costs
from mlcf.problems.illustration import euler, reference
from mlcf.problems.synthetic import TERMS, Term, kernel_sum
from mlcf.problems.synthetic import reference as synthetic_reference
from mlcf.results.charts import COLOURS, INK
from mlcf.results.figures import power_of_ten_labels, rmse, styled
from mlcf.results.netcdf import provenance

_GRID = np.linspace(0, 1, 401)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def report_illustration(campaign_file: str, netcdf: str) -> None:
    curves = measure_illustration(load_campaign(campaign_file))
    publish(netcdf, curves, draw_illustration(curves))


def measure_illustration(campaign: Campaign) -> xr.Dataset:
    """Fit each term of MLCF and then the one of CF, at the sizes of the largest budget.

    The points are the midpoints of equal cells, so that the picture owes nothing to a lucky draw.
    """
    steps = [level["steps"] for level in campaign.levels]
    terms = [*zip(steps, [None, *steps], strict=False), (steps[-1], None)]
    sizes = [*stated_sizes(campaign, "mlcf")[-1], *stated_sizes(campaign, "cf")[-1]]
    inputs = convert.input_model(campaign)
    options = convert.study_methods(campaign)["mlcf"].estimator.options()
    before, after, means = [], [], []
    for (fine, coarse), size in zip(terms, sizes, strict=True):
        points = (np.arange(size) + 0.5) / size
        level = mlcf.Level(points[:, None], _term(points, fine, coarse))
        fitted = interpolant(level, inputs, _GRID[:, None], **options)[:, 0]
        before.append(_term(_GRID, fine, coarse))
        after.append(before[-1] - (fitted - mlcf.estimate([level], inputs, **options).mean))
        means.append(reference(fine) - (reference(coarse) if coarse else 0))
    names = [_name(level) for level in range(len(steps))]
    differences = [f"{fine} − {coarse}" for fine, coarse in zip(names[1:], names, strict=False)]
    return xr.Dataset(
        {
            "solution": (("level", "x"), [euler(_GRID, count) for count in steps]),
            "before": (("term", "x"), before, {"long_name": "The term"}),
            "after": (("term", "x"), after, {"long_name": "The term less its control functional"}),
            "mean": ("term", means),
            "points": ("term", sizes),
        },
        {"x": _GRID, "steps": ("level", steps), "term": [names[0], *differences, names[-1]]},
        provenance(campaign),
    )


def draw_illustration(curves: xr.Dataset) -> Figure:
    with styled():
        figure = Figure(figsize=(7, 4.4))
        first, *panels, corner = figure.subplots(2, 3).ravel()
        first.plot(_GRID, np.exp(-_GRID), color="#BBBBBB", lw=3.5, label="f")
        for level, dashes in enumerate([(1, 1.5), (4, 2), ()]):
            first.plot(
                _GRID, curves["solution"][level], INK, lw=0.9, dashes=dashes, label=_name(level)
            )
        first.set(xlabel="x", ylabel="Value")
        first.set_title("(a) The levels", loc="left")
        first.legend()
        for index, (axes, letter) in enumerate(zip(panels, "bcde", strict=True)):
            term = curves.isel(term=index)
            _draw_term(axes, term, "cf" if axes is panels[-1] else "mlcf")
            axes.set_title(
                f"({letter}) {term['term'].item()}, {term['points']:d} points", loc="left"
            )
        corner.set_axis_off()
        before, after, mean = panels[0].lines
        corner.legend(
            [before, after, panels[-1].lines[1], mean],
            ["The term itself", "After MLCF", "After CF", "The term's mean"],
            loc="center left",
        )
    return figure


def _draw_term(axes: Axes, term: xr.Dataset, method: str) -> None:
    axes.plot(_GRID, term["before"], color=COLOURS["mlmc"])
    axes.plot(_GRID, term["after"], color=COLOURS[method])
    axes.axhline(float(term["mean"]), color=INK, lw=0.9, dashes=(1, 2))
    axes.set(xlabel="x", ylabel="Value")
    spreads = f"sd {term['before'].std():.1e}\nthen {term['after'].std():.1e}"
    height = 0.04 if term["before"][-1] > term["before"][0] else 0.82
    axes.text(0.98, height, spreads, transform=axes.transAxes, ha="right", va="bottom", size=8)


def _term(x: Floats, fine: int, coarse: int | None) -> Floats:
    return euler(x, fine) - (euler(x, coarse) if coarse else 0)


def _name(level: int) -> str:
    return f"f{level}".translate(_SUBSCRIPTS)


NORM_POINTS = (10, 40, 160)
_DIMENSION = 2
_FINEST_POINTS = 512


def report_plans(campaign_file: str, norms_file: str, plans_file: str) -> None:
    campaign = load_campaign(campaign_file)
    norms = measure_norms(campaign)
    publish(norms_file, norms, norms_table(norms))
    plans = measure_plans(campaign, norms)
    publish(plans_file, plans, plans_table(plans))


def estimated_norm(term: Term, x: Floats, values: Floats, inputs: Any) -> float:
    """Estimate the norm for the kernel c + σ² k₀, where ‖f‖² = mean² / c + ‖f − mean‖² / σ²."""
    level = mlcf.Level(x, values)
    options: dict[str, Any] = {"kernel": "matern52", "lengthscale": term.lengthscale}
    mean = mlcf.estimate([level], inputs, method="mlcf", **options).mean
    rest = rkhs_norm(level, inputs, **options)[0]
    return float(np.sqrt(mean**2 / term.constant + rest**2 / term.amplitude))


def measure_norms(campaign: Campaign, replicates: int = 20) -> xr.Dataset:
    inputs, rng = convert.input_model(campaign), np.random.default_rng(campaign.seed)
    estimated = np.empty((len(NORM_POINTS), replicates, len(TERMS)))
    for size, replicate, index in np.ndindex(estimated.shape):
        x, term = rng.random((NORM_POINTS[size], _DIMENSION)), TERMS[index]
        estimated[size, replicate, index] = estimated_norm(term, x, term(x), inputs)
    # The finest level mixes three kernels, so its norm in the last one's space has no closed form.
    x = qmc.Sobol(_DIMENSION, rng=rng).random(_FINEST_POINTS)
    finest = estimated_norm(TERMS[-1], x, kernel_sum(x[:, 0], x[:, 1], len(TERMS)), inputs)
    return xr.Dataset(
        {
            "exact": ("term", [term.norm for term in TERMS]),
            "estimated": (("points", "replicate", "term"), estimated),
            "finest": ((), finest, {"long_name": "Estimated norm of the finest level"}),
        },
        {"points": list(NORM_POINTS), "term": range(len(TERMS))},
        provenance(campaign),
    )


def measure_plans(campaign: Campaign, norms: xr.Dataset) -> xr.Dataset:
    assert campaign.costs is not None
    costs, budgets = term_costs(campaign.costs), convert.study_budgets(campaign)
    shape = (_DIMENSION, campaign.plan.smoothness or 1)
    x = qmc.Sobol(_DIMENSION, rng=campaign.seed).random_base2(14)
    variances = [term(x).var() for term in TERMS]
    exact, estimated = (
        norms["exact"],
        norms["estimated"].sel(points=NORM_POINTS[1]).mean("replicate"),
    )
    plans = {
        "MLCF, the paper's table": stated_sizes(campaign, "mlcf"),
        "MLCF, exact norms": [mlcf_sizes(exact, costs, budget, *shape) for budget in budgets],
        f"MLCF, norms from {NORM_POINTS[1]} points": [
            mlcf_sizes(estimated, costs, budget, *shape) for budget in budgets
        ],
        "MLMC, the paper's table": stated_sizes(campaign, "mlcf-mlmc-sizes"),
        "MLMC, exact variances": [mlmc_sizes(variances, costs, budget) for budget in budgets],
    }
    finest = (float(norms["finest"]), campaign.costs[-1])
    return xr.Dataset(
        {
            "sizes": (("plan", "budget", "term"), np.array(list(plans.values()))),
            "mlcf_bound": ("budget", [mlcf_bound(exact, costs, b, *shape) for b in budgets]),
            "cf_bound": ("budget", [cf_bound(*finest, b, *shape) for b in budgets]),
        },
        {"plan": list(plans), "budget": budgets, "term": range(len(TERMS))},
        provenance(campaign),
    )


def norms_table(norms: xr.Dataset) -> Table:
    rows = [["Norm", *(f"Term {term}" for term in norms["term"].values)]]
    rows.append(["Exact", *(f"{norm:.3f}" for norm in norms["exact"].values)])
    for points, estimates in zip(norms["points"].values, norms["estimated"].values, strict=True):
        cells = [f"{term.mean():.3f} ± {term.std(ddof=1):.3f}" for term in estimates.T]
        rows.append([f"From {points} points", *cells])
    title = f"Synthetic example: RKHS norms, mean ± sd of {norms.sizes['replicate']} designs"
    return Table(title, rows)


def plans_table(plans: xr.Dataset) -> Table:
    rows = [["Budget", *(f"{budget:g}" for budget in plans["budget"].values)]]
    for plan, sizes in zip(plans["plan"].values, plans["sizes"].values, strict=True):
        rows.append([str(plan), *(", ".join(map(str, terms)) for terms in sizes)])
    for method in ("mlcf", "cf"):
        bounds = plans[f"{method}_bound"].values
        rows.append([f"Variance bound of {method.upper()}", *(f"{b:.3g}" for b in bounds)])
    return Table("Synthetic example: points of each term, and bounds up to their constant", rows)


METHODS = {"mlmc": "MLMC", "mlcf-split": "MLCF, split", "mlcf": "MLCF, simplified"}
RATE_POINTS = (16, 32, 64, 128, 256)


def report_rates(campaign_file: str, netcdf: str, replicates: str) -> None:
    study = measure_rates(load_campaign(campaign_file), int(replicates))
    publish(netcdf, study, draw_rates(study))


def measure_rates(
    campaign: Campaign, replicates: int, points: tuple[int, ...] = RATE_POINTS
) -> xr.Dataset:
    """Measure the errors with the same number of independent points for every term."""
    inputs = convert.input_model(campaign)
    errors = np.empty((len(METHODS), len(points), replicates))
    for size, replicate in np.ndindex(errors.shape[1:]):
        rng = np.random.default_rng([campaign.seed, size, replicate])
        designs = rng.random((len(TERMS), points[size], _DIMENSION))
        levels = [mlcf.Level(x, term(x)) for term, x in zip(TERMS, designs, strict=True)]
        means = [mlcf.estimate(levels, inputs, method=m, kernel="matern52").mean for m in METHODS]
        errors[:, size, replicate] = np.array(means) - synthetic_reference(len(TERMS))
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


def draw_rates(study: xr.Dataset) -> Figure:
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


def stated_sizes(campaign: Campaign, method: str) -> list[list[int]]:
    """Return the paper's own sizes, as its campaigns state them for each budget and term."""
    stated = (campaign.study.methods or {}).get(method)
    if stated is None or not isinstance(stated.sizes, list):
        raise InputError(f"The paper's figures need study.methods.{method}, with a list of sizes.")
    return stated.sizes
