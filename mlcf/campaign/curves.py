"""A campaign's curves: reduced for the planner and the fit, and stored in the result's dataset."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import Diagnostic
from mlcf.core.runs import Floats, Runs
from mlcf.curves.band import Curve
from mlcf.curves.grids import CurveRuns
from mlcf.curves.reduction import Reduced, ReducedCurve, reduced

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.inference.combination import Terms
    from mlcf.statistics.result import Result

EXAMPLES = 10


def reduced_runs(
    campaign: Campaign, runs: Runs, outputs: Sequence[str], curves: Sequence[CurveRuns], inputs: Any
) -> Reduced:
    return reduced(runs, outputs, curves, inputs, campaign.tolerance, campaign.relative_tolerance)


def shown_part(reduction: Reduced, result: Result, terms: Terms) -> tuple[Result, Runs, Terms]:
    """Without the scores, which mean nothing to a user. The result has the curves instead."""
    count = len(reduction.shown)
    curves = {it.given.name: it.curve(result) for it in reduction.curves}
    levels = [replace(level, values=level.values[:, :count]) for level in terms.levels]
    shown = result._selected(list(range(count)), flat=False)
    # A probe has the mean and the interval of its curve there, so that the two never disagree.
    mean, std_error, width = shown.mean.copy(), shown.std_error.copy(), np.ptp(shown.interval(), 0)
    for own, curve in zip(reduction.curves, curves.values(), strict=True):
        column, place = own.columns[0], own.components.probe
        if 0 < width[column] < np.inf:
            mean[column] = curve.mean[place]
            std_error[column] *= np.ptp(curve.interval(), axis=0)[place] / width[column]
    return (
        replace(shown, mean=mean, std_error=std_error, curves=curves),
        replace(reduction.runs, values=reduction.runs.values[..., :count]),
        replace(terms, levels=levels),
    )


def with_curves(
    dataset: xr.Dataset, campaign: Campaign, reduction: Reduced, curves: Sequence[Curve]
) -> xr.Dataset:
    """The curves lie end to end along `place`. The dataset's last outputs are their probes."""
    if not curves:
        return dataset
    names = [curve.name for curve in curves]
    lower, upper = np.hstack([curve.interval() for curve in curves])
    units = [campaign.units.get(name, "") for name in names]
    words = {
        "curve": ("curve", names),
        "curve_over": ("curve", [curve.over or "" for curve in curves]),
        "curve_unit": ("curve", units),
        "curve_over_unit": ("curve", [campaign.units.get(it.over or "", "") for it in curves]),
        "point_of": ("output", [""] * len(reduction.outputs) + names),
        "unit": ("output", [*dataset["unit"].values[: len(reduction.outputs)], *units]),
    }
    variables: dict[str, Any] = {
        name: (dim, np.array(text, dtype=object)) for name, (dim, text) in words.items()
    }
    variables |= {
        "curve_places": ("curve", [len(curve.at) for curve in curves]),
        "curve_components": (
            "curve",
            [int(it.components.shapes.any(axis=1).sum()) for it in reduction.curves],
        ),
        "curve_at": ("place", np.hstack([curve.at for curve in curves])),
        "curve_mean": ("place", np.hstack([curve.mean for curve in curves])),
        "curve_std_error": ("place", np.hstack([curve.std_error for curve in curves])),
        "curve_lower": ("place", lower),
        "curve_upper": ("place", upper),
        "curve_runs": (("example", "place"), np.hstack([*map(_examples, reduction.curves)])),
    }
    warnings = json.loads(dataset.attrs["warnings"])
    for curve, own in zip(curves, reduction.curves, strict=True):
        warnings += curve.warnings
        wanted, doubt = reduction.tolerance_of(curve), own.grid.doubt
        if doubt.max() > wanted / 2 > 0 and np.ptp(curve.interval(), axis=0).max() > 2 * wanted:
            warnings.append(
                Diagnostic(
                    "sparse-curve",
                    f"The band of {curve.name} is wider than the tolerance, as reading between a"
                    f" run's own points may be off by {doubt.max():.2g} at {curve.over} ="
                    f" {curve.at[doubt.argmax()]:.6g}. More runs will not help; have the simulator"
                    " give more points there.",
                )
            )
    return dataset.assign(variables).assign_attrs(warnings=json.dumps(warnings))


def _examples(curve: ReducedCurve) -> Floats:
    """(EXAMPLES, places) runs of the finest level, drawn ones first; NaN where there are fewer."""
    which = curve.given.which
    finest = which[:, np.flatnonzero((which >= 0).any(axis=0))[-1]]
    order = np.argsort(curve.runs.points.design == "chosen", kind="stable")
    rows = finest[order][finest[order] >= 0][:EXAMPLES]
    found = np.full((EXAMPLES, len(curve.grid.at)), np.nan)
    found[: len(rows)] = curve.grid.values[rows]
    return found
