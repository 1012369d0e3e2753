"""A campaign's curves and fields in its result.

The curves' means lie end to end along the dimension `place`. Every other figure is a variable of
its own, such as `field_heat_sd`, whose attributes `of` and `figure` say what it is. The last of the
dataset's outputs are the probes: the place where each curve or field varies most.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.results.charts import DARK, FAINT, FEW, LIGHT, Chart, Plot, colours
from mlcf.results.feature import Aside, Feature, Heading, Section, Variables
from mlcf.results.formatting import Table, counted, rounded_interval, text_array, with_unit
from mlcf.results.maps import Map, as_vtu
from mlcf.store.files import write_whole

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats
    from mlcf.curves.band import Curve
    from mlcf.curves.reduction import ReducedCurve
    from mlcf.inference.estimate import Means
    from mlcf.results.result import Result

EXAMPLES = 10
_PLACES_SHOWN = 6
_INPUTS_DRAWN = 3
_BAND = "at", "mean", "lower", "upper", "std_error"
_ENDS = "_lower", "_upper"


def curves_of(result: Result) -> dict[str, Curve]:
    from mlcf.curves.pointwise import Pointwise

    if result.basis is None:
        return {}
    curves, basis = {}, result.basis
    failures = basis.failures_near(None, {}) if basis.runs.failed.any() else []
    for own in basis.reduced.curves:
        curve = own.curve(result.means, other_measure=result.measure is not result.fit.inputs)
        pointwise = Pointwise(own, result.source, basis.terms.used, [*result.remarks, *failures])
        curves[curve.name] = replace(
            curve, _convert=basis.record.unconstrained, _pointwise=pointwise
        )
    return curves


def asked_at_places(result: Result) -> dict[str, Any]:
    """The campaign's statistics of curves and fields. Indices with no meaning are left out."""
    from mlcf.statistics.sensitivity import why_no_indices

    asked: dict[str, Any] = {}
    for request in result.basis.campaign.pointwise_requests if result.basis else ():
        curve = result.curves[request.named[0]]
        if request.kind == "sd":
            asked[request.name] = curve.sd()
        elif request.kind == "quantile":
            asked[request.name] = curve.quantile(request.p)
        elif request.kind == "probability" and (limits := request.limits):
            asked[request.name] = curve.probability(above=limits[0], below=limits[1])
        elif not why_no_indices(result.measure):
            asked[request.name] = curve.sensitivity(request.groups)
    return asked


def shown_means(result: Result) -> Means:
    """A probe has the mean and the interval of its curve there, so that the two never disagree."""
    shown = result.means._selected(result.shown_columns, flat=False)
    if not (result.curves and result.basis):
        return shown
    mean, std_error, width = shown.mean.copy(), shown.std_error.copy(), np.ptp(shown.interval(), 0)
    for own, curve in zip(result.basis.reduced.curves, result.curves.values(), strict=True):
        column, place = own.columns[0], own.components.probe
        if 0 < width[column] < np.inf:
            mean[column] = curve.mean.flat[place]
            std_error[column] *= np.ptp(curve.interval(), axis=0).flat[place] / width[column]
    return replace(shown, mean=mean, std_error=std_error)


class Curves(Feature):
    follows_selection = True

    def warnings(self, result: Result) -> Iterator[str]:
        from mlcf.statistics.sensitivity import why_no_indices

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
                    f" {_place(curve.at[doubt.argmax()])}. More runs will not help; have the"
                    " simulator give more points there.",
                )
        for request in result.basis.campaign.pointwise_requests:
            if statistic := result.statistics.get(request.name):
                yield from (Diagnostic.read(it).about(request.name) for it in statistic.warnings)
            else:
                yield Diagnostic("no-indices", f"{request.name}: {why_no_indices(result.measure)}")

    def variables(self, result: Result) -> Variables:
        if not (result.curves and result.basis):
            return {}
        reduction, units = result.basis.reduced, result.basis.campaign.units
        names = [*reduction.outputs, *result.curves]
        variables: Variables = {
            "point_of": ("output", text_array([""] * len(reduction.outputs) + [*result.curves])),
            "unit": ("output", text_array([units.get(name, "") for name in names])),
        }
        for own in reduction.curves:
            variables |= _own_variables(result, own)
        if lines := [own for own in reduction.curves if not own.given.is_field]:
            variables |= _end_to_end([result.curves[it.given.name] for it in lines], lines, units)
        return variables

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for band in bands(dataset):
            listed = {key: _listed(values) for key, values in band.figures.items()}
            keys.setdefault("fields" if band.is_field else "curves", {})[band.name] = listed
        return keys

    def tables(self, dataset: xr.Dataset) -> list[Table]:
        return [table for band in bands(dataset) for table in (band.table(), band.ranges())]

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        for band in (each := bands(dataset)):
            mean, spread, width = _maps(band) if band.is_map else _charts(band)
            yield Section("answer", [Heading(f"The mean of {band.name}"), [mean], band.table()])
            if asked := [chart for key in band.asked for chart in band.charts(key)]:
                yield Section(
                    "answer", [Heading(f"Statistics of {band.name}"), asked, band.ranges()]
                )
            yield Section("spread", [[*spread, *band.charts("sd")]])
            yield Section("trust", [[width] if width else []])
        if each:
            about = "Single figures for a curve or a field are taken where it varies most."
            yield Section("spread", [Aside(about)])


def _own_variables(result: Result, own: ReducedCurve) -> Variables:
    """One curve's spread and asked statistics, and a field's nodes and band too."""
    assert result.basis is not None
    campaign, curve = result.basis.campaign, result.curves[own.given.name]
    kind, unit = "field" if own.given.is_field else "curve", campaign.units.get(curve.name, "")
    prefix, shape = f"{kind}_{_safe(curve.name)}", own.grid.shape
    dims = [f"{prefix}_place{f'_{j + 1}' * (len(shape) > 1)}" for j in range(len(shape))]
    variables: Variables = {}

    def add(figure: str, values: Floats, last: str = "", **attrs: str) -> None:
        axes = [*dims, f"{prefix}_{last}"][: values.ndim]
        attrs |= {"of": curve.name, "figure": figure}
        variables[f"{prefix}_{_safe(figure)}"] = axes, values, attrs

    if own.given.is_field:
        add("at", curve.at, "axis", over=curve.over or "")
        add("mean", curve.mean, units=unit)
        for figure, values in zip(_BAND[2:], (*curve.interval(), curve.std_error), strict=True):
            add(figure, values, units=unit)
    statistics = {"sd": (curve.sd(), "standard deviation", unit)}
    lasts: dict[str, str] = {}
    for request in campaign.pointwise_requests:
        asked: Any = result.statistics.get(request.name)
        if asked is None or request.named != [curve.name]:
            continue
        name, label = request.name, request.label([])
        name = f"asked_{name}" if name in (*_BAND, "sd") else name
        if request.kind == "sensitivity":
            lasts[f"{name}_first"] = lasts[f"{name}_total"] = last = f"{_safe(name)}_input"
            variables[f"{prefix}_{last}"] = f"{prefix}_{last}", text_array(asked.inputs)
            for order in ("first", "total"):
                statistics[f"{name}_{order}"] = getattr(asked, order), f"{order} {label}", ""
        else:
            statistics[name] = asked, label, "" if request.kind == "probability" else unit
    for name, (statistic, label, its_unit) in statistics.items():
        add(name, statistic.value, lasts.get(name, ""), long_name=label, units=its_unit)
        for end, values in zip(_ENDS, statistic.interval(), strict=True):
            add(name + end, values, lasts.get(name, ""), units=its_unit)
    return variables


def _end_to_end(
    curves: list[Curve], reduced: list[ReducedCurve], units: dict[str, str]
) -> Variables:
    lower, upper = np.hstack([curve.interval() for curve in curves])
    words = {
        "curve": [curve.name for curve in curves],
        "curve_over": [curve.over or "" for curve in curves],
        "curve_unit": [units.get(curve.name, "") for curve in curves],
        "curve_over_unit": [units.get(curve.over or "", "") for curve in curves],
    }
    components = [int(own.components.shapes.any(axis=1).sum()) for own in reduced]
    return {name: ("curve", text_array(text)) for name, text in words.items()} | {
        "curve_places": ("curve", [len(curve.at) for curve in curves]),
        "curve_components": ("curve", components),
        "curve_at": ("place", np.hstack([curve.at for curve in curves])),
        "curve_mean": ("place", np.hstack([curve.mean for curve in curves])),
        "curve_std_error": ("place", np.hstack([curve.std_error for curve in curves])),
        "curve_lower": ("place", lower),
        "curve_upper": ("place", upper),
        "curve_runs": (("example", "place"), np.hstack([*map(_examples, reduced)])),
    }


def _examples(curve: ReducedCurve) -> Floats:
    """(EXAMPLES, places) runs of the finest level, drawn ones first; NaN where there are fewer."""
    finest = curve.given.finest[np.argsort(curve.runs.points.design == "chosen", kind="stable")]
    rows = finest[finest >= 0][:EXAMPLES]
    examples = np.full((EXAMPLES, len(curve.grid.at)), np.nan)
    examples[: len(rows)] = curve.grid.values[rows]
    return examples


@dataclass(frozen=True)
class Band:
    """A curve or a field of the dataset.

    figures  its places, its band and its statistics, in their own shapes.
    labels   the words and the unit for each statistic.
    inputs   for each figure that is an index, the names along its last axis.
    runs     a curve's (examples, places), with NaN for those that it lacks.
    """

    name: str
    over: str
    unit: str
    over_unit: str
    figures: dict[str, Floats]
    labels: dict[str, tuple[str, str]]
    inputs: dict[str, list[str]]
    runs: Floats | None

    def __getitem__(self, figure: str) -> Floats:
        """The figure with a row for each place."""
        values, mean = self.figures[figure], self.figures["mean"]
        return values.reshape(mean.size, *values.shape[mean.ndim :])

    @property
    def is_field(self) -> bool:
        return self.runs is None

    @property
    def is_map(self) -> bool:
        return self["at"].size > len(self["at"])

    @property
    def asked(self) -> list[str]:
        return [key for key in self.labels if key != "sd"]

    @property
    def axis(self) -> str:
        return with_unit(self.over or "place", self.over_unit)

    @cached_property
    def map(self) -> Map:
        return Map(self["at"], int(self["sd"].argmax()), indices=not self.over)

    def table(self) -> Table:
        """Some of a curve's places from end to end, or those of a field that stand out."""
        at, mean, lower, upper = (self[key] for key in _BAND[:4])
        title, count = with_unit(self.name, self.unit), len(at)
        if self.is_map:
            places = {"lowest mean": -mean, "highest mean": mean, "most spread": self["sd"]}
            places["widest interval"] = upper - lower
            shown = [
                (f"{why}, at {_place(at[it.argmax()])}", it.argmax()) for why, it in places.items()
            ]
            title += f", of {count:,} places"
        else:
            rows = np.linspace(0, count - 1, min(count, _PLACES_SHOWN)).round().astype(int)
            shown = [(_place(at[row]), row) for row in rows]
            title += f" at {self.axis}" + f", {len(shown)} of {count:,}" * (len(shown) < count)
        body = [[label, *_with_interval(mean[j], lower[j], upper[j])] for label, j in shown]
        return [[title, "mean", "95% interval"], *body]

    def ranges(self) -> Table:
        """Each asked statistic where it is largest."""
        table = [[f"statistics of {self.name}", "largest", "95% interval", "at"]]
        for key in self.asked:
            for name, figures in self._columns(key).items():
                place = int(np.nan_to_num(figures[0], nan=-np.inf).argmax())
                label = with_unit(f"{key}: {name or self.labels[key][0]}", self.labels[key][1])
                if np.isfinite(figures[0, place]):
                    table.append(
                        [label, *_with_interval(*figures[:, place]), _place(self["at"][place])]
                    )
        return table

    def charts(self, key: str) -> list[Chart]:
        """Of a statistic, if the file has it. Of the indices, only the total ones are drawn."""
        if key not in self.labels or (self[key].ndim > 1 and key.endswith("_first")):
            return []
        (label, unit), columns = self.labels[key], self._columns(key)
        short, caption = with_unit(key, unit), f"The {label}" + f" of {self.name}" * (key == "sd")
        if self.is_map:
            return [
                self.map.chart(
                    np.nan_to_num(figures[0]),
                    name or short,
                    caption + f", for {name}" * bool(name) + ".",
                    "magma",
                )
                for name, figures in columns.items()
            ]
        plot, at, pens = Plot(self.axis, short), self["at"].ravel(), colours(columns)
        for _, lower, upper in columns.values():
            plot.band(at, lower, upper, LIGHT)
        for name, figures in columns.items():
            plot.line(at, figures[0], pens[name] if name else DARK, label=name[:8])
        return [plot.chart(f"{caption}, with a band for the 95% interval.")]

    def as_vtu(self) -> bytes:
        figures = {"half_width": (self["upper"] - self["lower"]) / 2}
        for key in list(self.figures)[1:]:
            names = [f"{key}_{name}" for name in self.inputs[key]] if self[key].ndim > 1 else [key]
            figures |= dict(zip(names, self[key].reshape(len(self[key]), -1).T, strict=True))
        return as_vtu(self["at"], figures)

    def _columns(self, key: str) -> dict[str, Floats]:
        """A statistic's (3, places) value and ends, unnamed; or the leading inputs' indices."""
        figures = np.array([self[key + end] for end in ("", *_ENDS)])
        if figures.ndim == 2:
            return {"": figures}
        leading = np.argsort(-np.nansum(figures[0], axis=0))[:_INPUTS_DRAWN]
        return {self.inputs[key][column]: figures[..., column] for column in leading}


def bands(dataset: xr.Dataset) -> list[Band]:
    """The curves, and then the fields."""
    own: dict[str, dict[str, xr.DataArray]] = {}
    for variable in dataset.data_vars.values():
        if "of" in variable.attrs:
            own.setdefault(variable.attrs["of"], {})[variable.attrs["figure"]] = variable
    names = dataset["curve"].values.tolist() if "curve" in dataset.dims else []
    ends, each = np.cumsum([0, *dataset.get("curve_places", np.array([])).data]), []
    for name in dict.fromkeys([*names, *own]):
        variables = own.get(name, {})
        figures = {key: variable.values for key, variable in variables.items()}
        labels = {
            key: (it.long_name, it.units)
            for key, it in variables.items()
            if "long_name" in it.attrs
        }
        inputs = {
            key: it[it.dims[-1]].values.tolist()
            for key, it in variables.items()
            if it.dims[-1] in it.coords
        }
        if name in names:
            row = names.index(name)
            curve = dataset.isel(curve=row, place=slice(ends[row], ends[row + 1]))
            words = [curve[f"curve_{key}"].item() for key in ("over", "unit", "over_unit")]
            figures = {key: curve[f"curve_{key}"].values for key in _BAND} | figures
            runs = curve["curve_runs"].values
        else:
            words, runs = [variables["at"].over, variables["mean"].units, ""], None
        over, unit, over_unit = words
        each.append(Band(name, over, unit, over_unit, figures, labels, inputs, runs))
    return each


def write_meshes(dataset: xr.Dataset, stem: Path) -> list[Path]:
    """Write each field in two or three dimensions to STEM_NAME.vtu, and return those paths."""
    paths = []
    for band in bands(dataset):
        if band.is_map and band["at"].shape[1] <= 3:
            paths.append(stem.with_name(f"{stem.name}_{_safe(band.name)}.vtu"))
            write_whole(paths[-1], band.as_vtu())
    return paths


def _maps(band: Band) -> tuple[Chart, list[Chart], Chart | None]:
    """A field's mean, no single runs, and the band's half-width."""
    halves, name = (band["upper"] - band["lower"]) / 2, band.name
    mean = band.map.chart(band["mean"], with_unit(name, band.unit), f"The mean of {name}.")
    if not 0 < halves.max() < np.inf:
        return mean, [], None
    about = f"How far the mean of {name} may be off at each place."
    return (
        mean,
        [],
        band.map.chart(halves, with_unit("half of the interval", band.unit), about, "cividis"),
    )


def _charts(band: Band) -> tuple[Chart, list[Chart], Chart | None]:
    """A curve's mean with its band, some single runs, and the band's half-width."""
    at, values, lower, upper = (band[key].ravel() for key in _BAND[:4])
    label, halves = with_unit(band.name, band.unit), (upper - lower) / 2
    mean = Plot(band.axis, label)
    mean.band(at, lower, upper, LIGHT)
    mean.line(at, values, DARK)
    runs = Plot(band.axis, label)
    made = [] if band.runs is None else [run for run in band.runs if np.isfinite(run).all()]
    for number, run in enumerate(made):
        runs.line(at, run, FAINT, label="" if number else "single runs")
    runs.line(at, values, DARK, label="mean")
    width = Plot(band.axis, "half of the interval")
    width.band(at, 0, halves, LIGHT)
    width.line(at, halves, DARK)
    for plot, marked in ((mean, values), (runs, values), (width, halves)):
        if len(at) <= FEW:
            plot.points(at, marked, DARK)
    about = f"The mean of {band.name}, and its 95% interval at each place as a band."
    if halves.max() < np.ptp(values) / 200:
        about += " The band is narrower than the line."
    examples = f"{band.name} in {counted(len(made), 'run')} of the finest level."
    return (
        mean.chart(about),
        [runs.chart(examples)] if made else [],
        width.chart(f"How far the mean of {band.name} may be off at each place.")
        if 0 < halves.max() < np.inf
        else None,
    )


def _with_interval(value: float, lower: float, upper: float) -> list[str]:
    shown = rounded_interval(value, lower, upper)
    return [shown[0], f"{shown[1]} to {shown[2]}" if math.isfinite(upper - lower) else "unbounded"]


def _place(at: Floats) -> str:
    return f"({', '.join(f'{each:.4g}' for each in at)})" if np.ndim(at) else f"{at:.6g}"


def _listed(values: Floats) -> list[Any]:
    """As nested lists for JSON, with None for what is not finite."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _safe(name: str) -> str:
    """For a file or a netCDF variable. Names that differ stay different."""
    return re.sub(r"[^\w.-]", lambda match: f"+{ord(match[0]):02x}", name)


FEATURE = Curves()
