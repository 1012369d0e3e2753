"""A result as one HTML page that needs no other file, no network and no script."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import yaml

from mlcf.results import charts, summary
from mlcf.results.numbers import UNKNOWN, brief, counted, to_error

if TYPE_CHECKING:
    import xarray as xr

# Every output gets its answer and its tables. Charts for hundreds would swamp the page.
CHARTED_OUTPUTS = 6
PARAMETERS_SHOWN = 20


@dataclass(frozen=True)
class _Output:
    answer: summary.Answer
    result: xr.Dataset
    error: charts.Chart | None
    rounds: list[charts.Chart]
    fits: list[charts.Chart]


def report_page(dataset: xr.Dataset) -> str:
    """The report of a `NAME_estimate.nc`."""
    config = json.loads(dataset.attrs["config"])
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"brief": brief, "to_error": to_error, "counted": counted}
    environment.filters |= {"times": _times, "settings": _settings}
    environment.tests["known"] = math.isfinite
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        attrs=dataset.attrs,
        outputs=[
            _output(dataset.isel(output=index), answer, config, index < CHARTED_OUTPUTS)
            for index, answer in enumerate(summary.answers(dataset))
        ],
        charted=CHARTED_OUTPUTS,
        spending=summary.spending(dataset),
        stopping=summary.stopping(dataset),
        outlook=summary.outlook(dataset),
        **{key: summary.listed(dataset, key) for key in ("warnings", "notes", "history")},
        failures=summary.listed(dataset, "failures"),
        levels=_rows(dataset, "level"),
        cost_chart=charts.cost_by_level(dataset),
        sampler=_sampler(dataset),
        settings=config.get("levels", []),
        config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
        versions=json.loads(dataset.attrs["versions"]),
        rows=_rows,
    )


def _output(
    result: xr.Dataset, answer: summary.Answer, config: dict[str, Any], charted: bool
) -> _Output:
    if not charted:
        return _Output(answer, result, None, [], [])
    relative = config.get("relative_tolerance", 0) * abs(float(result["estimate"]))
    rounds = charts.convergence(result, max(config.get("tolerance", 0), relative))
    fits = [charts.held_out(result, term) for term in result["term"].values]
    return _Output(answer, result, charts.error_by_term(result), rounds, list(filter(None, fits)))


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
    return f"{brief(ratio, 2)}×" if math.isfinite(ratio) else UNKNOWN


def _settings(values: Any) -> str:
    if not isinstance(values, dict):
        return str(values)
    return ", ".join(f"{name} = {value}" for name, value in values.items())
