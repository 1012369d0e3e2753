"""The synthetic example's norms, and the sample sizes and variance bounds that follow from them."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

import mlcf
from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.config.loading import load_campaign
from mlcf.campaign.netcdf import provenance
from mlcf.core.runs import Floats
from mlcf.inference.norms import rkhs_norm
from mlcf.paper.outputs import publish
from mlcf.paper.published import stated_sizes
from mlcf.paper.tables import Table
from mlcf.planning.allocation import cf_bound, mlcf_bound, mlcf_sizes, mlmc_sizes, term_costs
from mlcf.problems.synthetic import TERMS, Term, kernel_sum

POINTS = (10, 40, 160)
_DIMENSION = 2
_FINEST_POINTS = 512


def report(campaign_file: str, norms_file: str, plans_file: str) -> None:
    campaign = load_campaign(campaign_file)
    norms = measure_norms(campaign)
    publish(norms_file, norms, norms_table(norms))
    plans = measure_plans(campaign, norms)
    publish(plans_file, plans, plans_table(plans))


def estimated_norm(term: Term, x: Floats, values: Floats, inputs: Any) -> float:
    """In the space of the term's kernel c + σ² k₀, where ‖f‖² = mean² / c + ‖f − mean‖² / σ²."""
    level = mlcf.Level(x, values)
    options: dict[str, Any] = {"kernel": "matern52", "lengthscale": term.lengthscale}
    mean = mlcf.estimate([level], inputs, method="mlcf", **options).mean
    rest = rkhs_norm(level, inputs, **options)[0]
    return float(np.sqrt(mean**2 / term.constant + rest**2 / term.amplitude))


def measure_norms(campaign: Campaign, replicates: int = 20) -> xr.Dataset:
    inputs, rng = convert.input_model(campaign), np.random.default_rng(campaign.seed)
    estimated = np.empty((len(POINTS), replicates, len(TERMS)))
    for size, replicate, index in np.ndindex(estimated.shape):
        x, term = rng.random((POINTS[size], _DIMENSION)), TERMS[index]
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
        {"points": list(POINTS), "term": range(len(TERMS))},
        provenance(campaign),
    )


def measure_plans(campaign: Campaign, norms: xr.Dataset) -> xr.Dataset:
    assert campaign.costs is not None
    costs, budgets = term_costs(campaign.costs), convert.study_budgets(campaign)
    shape = (_DIMENSION, campaign.plan.smoothness or 1)
    x = qmc.Sobol(_DIMENSION, rng=campaign.seed).random_base2(14)
    variances = [term(x).var() for term in TERMS]
    exact, estimated = norms["exact"], norms["estimated"].sel(points=POINTS[1]).mean("replicate")
    plans = {
        "MLCF, the paper's table": stated_sizes(campaign, "mlcf"),
        "MLCF, exact norms": [mlcf_sizes(exact, costs, budget, *shape) for budget in budgets],
        f"MLCF, norms from {POINTS[1]} points": [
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
    for points, found in zip(norms["points"].values, norms["estimated"].values, strict=True):
        cells = [f"{term.mean():.3f} ± {term.std(ddof=1):.3f}" for term in found.T]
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
