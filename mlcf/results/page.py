"""A result as one HTML page that needs no other file, no network and no script."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jinja2
import yaml

from mlcf.results import charts, outcome_charts, summary
from mlcf.results.curves import bands, single_outputs
from mlcf.results.drivers import drivers
from mlcf.results.limit import limit_table
from mlcf.results.numbers import UNKNOWN, brief, counted, to_error
from mlcf.results.shortening import SHORTENED, few_warnings, long_lists, shortened
from mlcf.results.statistics import ROUGH, Table, asked_table, has_rough_figures, spread_table

if TYPE_CHECKING:
    import xarray as xr

# Charts for hundreds of outputs would swamp the page, as would a card for each of a dozen.
CHARTED_OUTPUTS, MOST_CARDS = 6, 3
PARAMETERS_SHOWN = 20
# A larger saving is not given as a number.
CREDIBLE = 1000
_MOST_ROWS, _MOST_WARNINGS = 200, 12


@dataclass(frozen=True)
class _Output:
    answer: summary.Answer
    result: xr.Dataset
    spread: list[str] | None
    distribution: charts.Chart | None
    checks: list[charts.Chart]


def report_page(dataset: xr.Dataset) -> str:
    """The report of a `NAME_estimate.nc`."""
    config = json.loads(dataset.attrs["config"])
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mlcf.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"brief": brief, "to_error": to_error, "counted": counted}
    environment.filters |= {"times": _times, "settings": _settings, "percent": "{:.1%}".format}
    environment.tests["known"] = math.isfinite
    answers, spreads = summary.answers(dataset), spread_table(dataset)
    ranges = {row[0]: row[2].split(" to ") for row in spreads[1:]}
    charted = _charted(dataset)
    outputs = [_output(dataset.isel(output=it), answers[it], config, ranges) for it in charted]
    means, warnings = summary.means_table(dataset), summary.listed(dataset, "warnings")
    singles, shown = len(means) - 1, shortened(means, _MOST_ROWS)
    leading = [[row[0], row[3]] for row in spreads if len(row) > 3]
    return environment.get_template("page.html").render(
        attrs=dataset.attrs,
        outputs=outputs,
        uncharted=len(answers) > len(outputs),
        cards=outputs[:singles] if singles <= MOST_CARDS else [],
        means=shown,
        shortened=SHORTENED * (shown != means),
        lists=outcome_charts.long_list_charts(single_outputs(dataset))[:CHARTED_OUTPUTS],
        curves=[outcome_charts.curve_charts(band) for band in bands(dataset)],
        asked=asked_table(dataset),
        spreads=shortened([row[:3] for row in spreads], _MOST_ROWS),
        rough=ROUGH * has_rough_figures(dataset),
        leading=shortened(leading, _MOST_ROWS) if len(leading) > MOST_CARDS + 1 else [],
        sensitivities=drivers(dataset, charted),
        fineness=shortened(_fineness(dataset), _MOST_ROWS),
        **{
            it: getattr(summary, it)(dataset)
            for it in ("spending", "stopping", "unseen", "outlook")
        },
        **{key: summary.listed(dataset, key) for key in ("notes", "history", "failures")},
        warnings=few_warnings(warnings, _MOST_WARNINGS),
        warning_count=len(warnings),
        levels=_rows(dataset, "level"),
        cost_chart=charts.cost_by_level(dataset),
        credible=CREDIBLE,
        sampler=_sampler(dataset),
        settings=config.get("levels", []),
        config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
        versions=json.loads(dataset.attrs["versions"]),
        rows=_rows,
    )


def _charted(dataset: xr.Dataset) -> list[int]:
    """The first outputs. A long list, which has a chart of its own, counts with one element."""
    lists = long_lists(dataset["output"].values).values()
    others = {place for places in lists for place in places[1:]}
    return [it for it in range(dataset.sizes["output"]) if it not in others][:CHARTED_OUTPUTS]


def _output(
    result: xr.Dataset, answer: summary.Answer, config: dict[str, Any], ranges: dict[str, list[str]]
) -> _Output:
    relative = config.get("relative_tolerance", 0) * abs(float(result["estimate"]))
    checks = [
        *(charts.held_out(result, term) for term in result["term"].values),
        charts.error_by_term(result) if result.sizes["term"] > 1 else None,
        *charts.convergence(result, max(config.get("tolerance", 0), relative)),
    ]
    distribution = outcome_charts.distribution(result)
    spread = ranges[answer.name] if distribution and answer.name in ranges else None
    return _Output(answer, result, spread, distribution, list(filter(None, checks)))


def _fineness(dataset: xr.Dataset) -> Table:
    """The error of discretisation beside that of sampling, for each output where it is known."""
    names = dataset["output"].values
    if "limit" in dataset.attrs:
        return limit_table(dataset)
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


def _times(ratio: float) -> str:
    if math.isfinite(ratio) and ratio > CREDIBLE:
        return f"over {CREDIBLE:,}×"
    return f"{brief(ratio, 2)}×" if math.isfinite(ratio) else UNKNOWN


def _settings(values: Any) -> str:
    if not isinstance(values, dict):
        return str(values)
    return ", ".join(f"{name} = {value}" for name, value in values.items())
