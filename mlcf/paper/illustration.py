"""The illustration: each of its terms, before and after its control functional."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mlcf
from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.config.loading import load_campaign
from mlcf.campaign.netcdf import provenance
from mlcf.core.runs import Floats
from mlcf.inference.norms import interpolant
from mlcf.paper.outputs import publish
from mlcf.paper.published import stated_sizes
from mlcf.problems.illustration import euler, reference
from mlcf.results.palette import COLOURS, INK
from mlcf.results.style import styled

_GRID = np.linspace(0, 1, 401)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def report(campaign_file: str, netcdf: str) -> None:
    curves = measure(load_campaign(campaign_file))
    publish(netcdf, curves, draw(curves))


def measure(campaign: Campaign) -> xr.Dataset:
    """Each term of MLCF and then the one of CF, fitted at the sizes of the largest budget.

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


def draw(curves: xr.Dataset) -> Figure:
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
