"""A result's dataset as HTML: in a notebook, and as a page that needs no other file or script."""

from __future__ import annotations

import functools
import json
import math
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import yaml

from mlcf.results import summary
from mlcf.results.charts import COLOURS, DARK, INK, LIGHT, Chart, Plot
from mlcf.results.feature import Aside, Heading, Section, features
from mlcf.results.formatting import (
    PAGE_ROWS,
    SHORTENED,
    Table,
    brief,
    charted_outputs,
    counted,
    few_warnings,
    listed,
    long_lists,
    shortened,
    single_outputs,
    stored_warnings,
    to_error,
)
from mlcf.results.spread import spread_table

if TYPE_CHECKING:
    import xarray as xr


PARAMETERS_SHOWN = 20
_MOST_CARDS, _MOST_WARNINGS, _NOTEBOOK_CHARTS = 3, 12, 8
_PLAIN = COLOURS["mlmc"]


def report_page(dataset: xr.Dataset) -> str:
    """The report of a `NAME_estimate.nc`."""
    config = json.loads(dataset.attrs["config"])
    results = [dataset.isel(output=output) for output in charted_outputs(dataset)]
    means, warnings = summary.means_table(dataset), stored_warnings(dataset)
    shown = shortened(means, PAGE_ROWS)
    few = len(means) - 1 <= _MOST_CARDS
    return _template("page.html").render(
        attrs=dataset.attrs,
        sections=_sections(dataset),
        cards=summary.answers(single_outputs(dataset)) if few else [],
        ranges={row[0]: row[2] for row in spread_table(dataset)[1:] if row[1] != "0"},
        means=shown,
        shortened=SHORTENED * (shown != means),
        outputs=[(result, _checks(result, config)) for result in results],
        fineness=shortened(_fineness(dataset), PAGE_ROWS),
        **{
            it: getattr(summary, it)(dataset)
            for it in ("spending", "stopping", "unseen", "outlook")
        },
        **{key: listed(dataset, key) for key in ("notes", "history", "failures")},
        warnings=few_warnings(warnings, _MOST_WARNINGS),
        warning_count=len(warnings),
        levels=_rows(dataset, "level"),
        cost_chart=_cost_by_level(dataset),
        credible=summary.CREDIBLE,
        sampler=_sampler(dataset),
        settings=config.get("levels", []),
        config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
        versions=json.loads(dataset.attrs["versions"]),
        rows=_rows,
        terms_table=summary.terms_table,
    )


def notebook_html(dataset: xr.Dataset) -> str:
    """The terminal's tables and sentences, and the page's first charts."""
    (*tables, last), sentences = summary.printed(dataset)
    charts = [
        chart
        for section in _sections(dataset).values()
        for block in (section.blocks if section.id != "trust" else ())
        for chart in block
        if isinstance(chart, Chart)
    ]
    about = {"tables": tables, "last": last, "sentences": filter(None, sentences)}
    return _template("notebook.html").render(charts=charts[:_NOTEBOOK_CHARTS], **about)


@functools.cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mlcf.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"brief": brief, "to_error": to_error, "counted": counted}
    environment.filters |= {"times": summary.times, "settings": _settings, "kind": _kind}
    environment.tests["known"] = math.isfinite
    return environment.get_template(name)


def _sections(dataset: xr.Dataset) -> dict[str, Section]:
    """The features' sections, with those of one `id` joined, in the order of their titles."""
    parts = [Section("answer", [_long_list_charts(dataset)]), Section("trust", [])]
    parts += [section for feature in features() for section in feature.sections(dataset)]
    joined = {part.id: Section(part.id, []) for part in parts[:2]}
    for part in sorted(parts, key=lambda part: not part.title):
        first = joined.get(part.id, Section(part.id, []))
        joined[part.id] = Section(part.id, [*first.blocks, *part.blocks], first.title or part.title)
    return joined


def _kind(block: Any) -> str:
    """Which macro shows a block; none shows one that is empty."""
    if isinstance(block, str):
        return {Heading: "heading", Aside: "aside"}.get(type(block), "text") if block else ""
    if block and isinstance(block[0], Chart):
        return "charts"
    return "table" if len(block) > 1 else ""


def _checks(result: xr.Dataset, config: dict[str, Any]) -> list[Chart]:
    relative = config.get("relative_tolerance", 0) * abs(float(result["estimate"]))
    checks = [
        *(_held_out(result, term) for term in result["term"].values),
        _error_by_term(result) if result.sizes["term"] > 1 else None,
        *_convergence(result, max(config.get("tolerance", 0), relative)),
    ]
    return list(filter(None, checks))


def _fineness(dataset: xr.Dataset) -> Table:
    """The error of discretisation beside that of sampling, for each output where it is known."""
    names = dataset["output"].values
    halves = (dataset["upper"] - dataset["lower"]).values / 2
    return [["output", "bias, about", "half of the interval", "the larger"]] + [
        [name, brief(bias, 2), brief(half, 2), "bias" if bias > half else "interval"]
        for name, bias, half in zip(names, dataset["bias"].values, halves, strict=True)
        if math.isfinite(bias)
    ]


def _rows(dataset: xr.Dataset, dimension: str) -> list[dict[str, Any]]:
    """The variables that run along this dimension alone, as a table."""
    columns = {
        str(name): variable.values.tolist()
        for name, variable in dataset.variables.items()
        if variable.dims == (dimension,)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _sampler(dataset: xr.Dataset) -> dict[str, Any] | None:
    if "r_hat" not in dataset:
        return None
    rows = _rows(dataset, "parameter")
    if len(rows) > PARAMETERS_SHOWN:
        rows.sort(key=lambda row: row["ess"] if math.isfinite(row["ess"]) else math.inf)
    return {
        "draws": int(dataset["draws"]),
        "divergences": int(dataset["divergences"]),
        "parameters": len(rows),
        "shown": rows[:PARAMETERS_SHOWN],
    }


def _settings(values: Any) -> str:
    if not isinstance(values, dict):
        return str(values)
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def _long_list_charts(dataset: xr.Dataset) -> list[Chart]:
    """For each array that has too many elements for a table."""
    charts = []
    for name, places in long_lists(single_outputs(dataset)["output"].values).items():
        mean, lower, upper = (dataset[key].values[places] for key in ("estimate", "lower", "upper"))
        plot, at = Plot("element", name), np.arange(1, len(places) + 1)
        plot.band(at, lower, upper, LIGHT)
        plot.line(at, mean, DARK)
        charts.append(plot.chart(f"The mean of each element of {name}, with its 95% interval."))
    return charts


def _error_by_term(result: xr.Dataset) -> Chart | None:
    result = result.isel(term=result["term_points"].values > 0)
    errors = result["term_std_error"].values
    plain = np.sqrt(result["term_variance"].values / result["term_points"].values)
    # The variance of an output of extreme scale overflows or vanishes.
    plain = np.where(
        (plain > 0) & (plain < np.inf), plain, errors * result["term_gain"].values ** 0.5
    )
    if not (np.isfinite(errors) & (errors > 0)).any():
        return None
    names, places = result["level_name"].values[result["term"].values], np.arange(len(errors))
    plot = Plot("term", "standard error", names=names.tolist(), logarithmic=True)
    plot.line(places, plain, _PLAIN, dashed=True, label="plain mean")
    plot.points(places, plain, _PLAIN)
    plot.line(places, errors, DARK, label="this estimate")
    plot.points(places, errors, DARK)
    return plot.chart("Each term's standard error, and that of a plain mean of as many points.")


def _cost_by_level(dataset: xr.Dataset) -> Chart:
    costs = (dataset["runs"] * dataset["run_cost"]).values
    what, amounts = ("cost", costs) if np.nansum(costs) > 0 else ("runs", dataset["runs"].values)
    plot = Plot("level", f"share of the {what} (%)", names=dataset["level_name"].values.tolist())
    shares = 100 * amounts / np.nansum(amounts)
    plot.ranges(np.arange(len(shares)), 0, shares, DARK, width=160 / len(shares))
    return plot.chart(f"Each level's share of the {what}.")


def _convergence(result: xr.Dataset, tolerance: float | None) -> list[Chart]:
    if "round_cost" not in result or np.isfinite(result["round_estimate"].values).sum() < 2:
        return []
    costs, means = result["round_cost"].values, result["round_estimate"].values
    widths = result["round_half_width"].values
    widths = np.where(np.isfinite(widths), widths, np.nan)
    unit = result.attrs["cost_unit"]
    label = f"cost so far ({unit})" if unit else "cost so far"

    plot = Plot(label, "estimate")
    plot.rule(float(result["estimate"]))
    plot.ranges(costs, means - widths, means + widths, DARK, width=1.8)
    plot.points(costs, means, DARK)
    charts = [plot.chart("The estimate and its 95% interval after each round.")]
    if (widths > 0).any():
        plot = Plot(label, "half-width", logarithmic=True)
        plot.rule(tolerance or 0, dashed=True, label="tolerance")
        plot.line(costs, widths, DARK)
        plot.points(costs, widths, DARK)
        charts.append(plot.chart("The interval's half-width after each round."))
    return charts


def _held_out(result: xr.Dataset, term: int) -> Chart | None:
    if "point_term" not in result:
        return None
    values, predictions = result["point_value"].values, result["point_held_out"].values
    rows = (result["point_term"].values == term) & np.isfinite(predictions)
    if not rows.any():
        return None
    values, predictions = values[rows], predictions[rows]
    plot, ends = Plot("simulated", "predicted"), [values.min(), values.max()]
    plot.line(ends, ends, INK)
    plot.points(values, predictions, DARK, small=True)
    name = result["level_name"].values[term]
    miss = brief(float(np.hypot.reduce(values - predictions, initial=0) / len(values) ** 0.5), 2)
    return plot.chart(f"Term {name}: predictions miss by {miss} (root mean square).")
