"""A campaign's curves in its result. They lie end to end along the dimension `place`.

The last of the dataset's outputs are the curves' probes: the place where each varies most.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.results.charts import DARK, FAINT, FEW, LIGHT, Chart, Plot
from mlcf.results.feature import Aside, Feature, Heading, Section, Variables
from mlcf.results.formatting import (
    Table,
    counted,
    finite,
    rounded_interval,
    text_array,
    with_unit,
)

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats
    from mlcf.curves.band import Curve
    from mlcf.curves.reduction import ReducedCurve
    from mlcf.inference.estimate import Means
    from mlcf.results.result import Result

EXAMPLES = 10
_PLACES_SHOWN = 6


def curves_of(result: Result) -> dict[str, Curve]:
    if result.basis is None:
        return {}
    convert = result.basis.record.unconstrained
    curves = [own.curve(result.means) for own in result.basis.reduced.curves]
    return {curve.name: replace(curve, _convert=convert) for curve in curves}


def shown_means(result: Result) -> Means:
    """A probe has the mean and the interval of its curve there, so that the two never disagree."""
    shown = result.means._selected(result.shown_columns, flat=False)
    if not (result.curves and result.basis):
        return shown
    mean, std_error, width = shown.mean.copy(), shown.std_error.copy(), np.ptp(shown.interval(), 0)
    for own, curve in zip(result.basis.reduced.curves, result.curves.values(), strict=True):
        column, place = own.columns[0], own.components.probe
        if 0 < width[column] < np.inf:
            mean[column] = curve.mean[place]
            std_error[column] *= np.ptp(curve.interval(), axis=0)[place] / width[column]
    return replace(shown, mean=mean, std_error=std_error)


class Curves(Feature):
    def warnings(self, result: Result) -> Iterator[str]:
        if result.basis is None:
            return
        reduction = result.basis.reduced
        for curve, own in zip(result.curves.values(), reduction.curves, strict=True):
            yield from curve.warnings
            wanted, doubt = reduction.tolerance_of(curve), own.grid.doubt
            if doubt.max() > wanted / 2 > 0 and np.ptp(curve.interval(), axis=0).max() > 2 * wanted:
                yield Diagnostic(
                    "sparse-curve",
                    f"The band of {curve.name} is wider than the tolerance, as reading between a"
                    f" run's own points may be off by {doubt.max():.2g} at {curve.over} ="
                    f" {curve.at[doubt.argmax()]:.6g}. More runs will not help; have the simulator"
                    " give more points there.",
                )

    def variables(self, result: Result) -> Variables:
        if not (result.curves and result.basis):
            return {}
        campaign, reduction = result.basis.campaign, result.basis.reduced
        names, curves = list(result.curves), list(result.curves.values())
        lower, upper = np.hstack([curve.interval() for curve in curves])
        units = [campaign.units.get(name, "") for name in names]
        words = {
            "curve": ("curve", names),
            "curve_over": ("curve", [curve.over or "" for curve in curves]),
            "curve_unit": ("curve", units),
            "curve_over_unit": ("curve", [campaign.units.get(it.over or "", "") for it in curves]),
            "point_of": ("output", [""] * len(reduction.outputs) + names),
            "unit": ("output", [*(campaign.units.get(it, "") for it in reduction.outputs), *units]),
        }
        return {name: (dim, text_array(text)) for name, (dim, text) in words.items()} | {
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

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        keys = "at", "mean", "lower", "upper", "std_error"
        curves = {
            band.name: {key: [*map(finite, getattr(band, key).tolist())] for key in keys}
            for band in bands(dataset)
        }
        return {"curves": curves} if curves else {}

    def tables(self, dataset: xr.Dataset) -> list[Table]:
        return [band.table() for band in bands(dataset)]

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        charts = [_charts(band) for band in bands(dataset)]
        for band, (mean, _, _) in zip(bands(dataset), charts, strict=True):
            yield Section("answer", [Heading(f"The mean of {band.name}"), [mean], band.table()])
        if charts:
            probes = Aside("The figures for a curve are taken at the place where it varies most.")
            yield Section("spread", [[runs for _, runs, _ in charts], probes])
            yield Section("trust", [[width for _, _, width in charts if width]])


@dataclass(frozen=True)
class Band:
    """A curve of the dataset. `runs` is (examples, places), with NaN for those that it lacks."""

    name: str
    over: str
    unit: str
    over_unit: str
    at: Floats
    mean: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    runs: Floats

    @property
    def axis(self) -> str:
        return with_unit(self.over or "place", self.over_unit)

    def table(self) -> Table:
        """Some of its places, from end to end."""
        count = len(self.at)
        shown = np.linspace(0, count - 1, min(count, _PLACES_SHOWN)).round().astype(int).tolist()
        title = f"{with_unit(self.name, self.unit)} at {self.axis}"
        rows = [
            [title + f", {len(shown)} of {count:,}" * (len(shown) < count), "mean", "95% interval"]
        ]
        for j in shown:
            mean, lower, upper = rounded_interval(self.mean[j], self.lower[j], self.upper[j])
            ends = f"{lower} to {upper}" if math.isfinite(self.upper[j]) else "unbounded"
            rows.append([f"{self.at[j]:.6g}", mean, ends])
        return rows


def bands(dataset: xr.Dataset) -> list[Band]:
    if "curve" not in dataset.dims:
        return []
    ends = np.cumsum(dataset["curve_places"].values)[:-1]
    words = [dataset[f"curve{key}"].values for key in ("", "_over", "_unit", "_over_unit")]
    keys = "at", "mean", "std_error", "lower", "upper", "runs"
    figures = [np.split(dataset[f"curve_{key}"].values, ends, axis=-1) for key in keys]
    return [Band(*own) for own in zip(*words, *figures, strict=True)]


def _charts(band: Band) -> tuple[Chart, Chart, Chart | None]:
    """The mean with its band, some single runs, and the band's half-width."""
    label = with_unit(band.name, band.unit)
    mean = Plot(band.axis, label)
    mean.band(band.at, band.lower, band.upper, LIGHT)
    mean.line(band.at, band.mean, DARK)
    runs = Plot(band.axis, label)
    made = [run for run in band.runs if np.isfinite(run).all()]
    for number, run in enumerate(made):
        runs.line(band.at, run, FAINT, label="" if number else "single runs")
    runs.line(band.at, band.mean, DARK, label="mean")
    halves = (band.upper - band.lower) / 2
    width = Plot(band.axis, "half of the interval")
    width.band(band.at, 0, halves, LIGHT)
    width.line(band.at, halves, DARK)
    for plot, values in ((mean, band.mean), (runs, band.mean), (width, halves)):
        if len(band.at) <= FEW:
            plot.points(band.at, values, DARK)
    about = f"The mean of {band.name}, and its 95% interval at each place as a band."
    if halves.max() < np.ptp(band.mean) / 200:
        about += " The band is narrower than the line."
    return (
        mean.chart(about),
        runs.chart(f"{band.name} in {counted(len(made), 'run')} of the finest level."),
        width.chart(f"How far the mean of {band.name} may be off at each place.")
        if 0 < halves.max() < np.inf
        else None,
    )


def _examples(curve: ReducedCurve) -> Floats:
    """(EXAMPLES, places) runs of the finest level, drawn ones first; NaN where there are fewer."""
    which = curve.given.which
    finest = which[:, np.flatnonzero((which >= 0).any(axis=0))[-1]]
    order = np.argsort(curve.runs.points.design == "chosen", kind="stable")
    rows = finest[order][finest[order] >= 0][:EXAMPLES]
    found = np.full((EXAMPLES, len(curve.grid.at)), np.nan)
    found[: len(rows)] = curve.grid.values[rows]
    return found


FEATURE = Curves()
