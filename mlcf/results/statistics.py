"""The statistics that a campaign asks for by name, in its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mlcf.core.errors import Diagnostic
from mlcf.results.feature import Feature, Section, Variables
from mlcf.results.formatting import (
    PRINTED_ROWS,
    Table,
    finite,
    shortened,
    text_array,
    to_error,
)

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.config.keys import Campaign
    from mlcf.core.runs import Floats
    from mlcf.inputs.model import InputModel
    from mlcf.results.result import Result
    from mlcf.statistics.sensitivity import Sensitivity
    from mlcf.statistics.statistic import Statistic

FIGURES = ("value", "std_error", "lower", "upper")


def asked(result: Result) -> dict[str, Statistic | Sensitivity]:
    """By name. Sobol indices that have no meaning are left out."""
    from mlcf.statistics.result import requested
    from mlcf.statistics.sensitivity import why_no_indices

    statistics, names = {}, result.shown_names
    for request in result.basis.campaign.requests if result.basis else ():
        if request.kind == "sensitivity" and why_no_indices(result.measure):
            continue
        statistic = requested(result.source, request, names)
        statistics[request.name] = result._doubted(statistic)
    return statistics


def asked_warnings(
    campaign: Campaign, statistics: Mapping[str, Any], inputs: InputModel
) -> Iterator[str]:
    from mlcf.statistics.sensitivity import why_no_indices

    for request in campaign.requests:
        if (statistic := statistics.get(request.name)) is None:
            yield Diagnostic("no-indices", f"{request.name}: {why_no_indices(inputs)}")
            continue
        yield from (Diagnostic.read(doubt).about(request.name) for doubt in statistic.warnings)
        if request.steers and statistic.excess(request) > 1:
            yield Diagnostic(
                "tolerance-not-met", f"{request.name}: Its interval is wider than its tolerance."
            )


def asked_variables(
    campaign: Campaign, statistics: Mapping[str, Any], inputs: InputModel, outputs: Sequence[str]
) -> Variables:
    from mlcf.results.sensitivity import asked_indices

    variables: dict[str, Any] = {}
    if single := [it for it in campaign.requests if it.kind != "sensitivity"]:
        units = [
            "" if it.event else campaign.units.get(it.outputs(outputs)[0], "") for it in single
        ]
        variables |= {
            "figure": ("figure", text_array(FIGURES)),
            "statistic": ("statistic", text_array([it.name for it in single])),
            "statistic_kind": ("statistic", text_array([it.kind for it in single])),
            "statistic_label": ("statistic", text_array([it.label(outputs) for it in single])),
            "statistic_unit": ("statistic", text_array(units)),
            "statistics": (
                ("statistic", "figure"),
                [figures_of(statistics[it.name]) for it in single],
            ),
        }
    if sobol := [it for it in campaign.requests if it.kind == "sensitivity"]:
        variables |= asked_indices(sobol, statistics, inputs)
    return variables


class Asked(Feature):
    def warnings(self, result: Result) -> Iterator[str]:
        if result.basis:
            yield from asked_warnings(result.basis.campaign, result.statistics, result.measure)

    def variables(self, result: Result) -> Variables:
        if result.basis is None:
            return {}
        campaign = result.basis.campaign
        return asked_variables(campaign, result.statistics, result.measure, result.shown_names)

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        from mlcf.results.sensitivity import asked_json

        asked = {
            name: figure_json(row) for name, row in named_rows(dataset, "statistic", "statistics")
        }
        asked |= asked_json(dataset)
        return {"statistics": asked} if asked else {}

    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        yield shortened(_table(dataset), PRINTED_ROWS)

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        yield Section("answer", [_table(dataset)])


def _table(dataset: xr.Dataset) -> Table:
    table = [["statistic", "value", "95% interval"]]
    for place, (name, row) in enumerate(named_rows(dataset, "statistic", "statistics")):
        label, unit = (dataset[f"statistic_{key}"].values[place] for key in ("label", "unit"))
        value, _, lower, upper = row
        half = min(value - lower, upper - value) or (upper - lower) / 2
        shown = [
            to_error(value, half),
            to_error(lower, value - lower),
            to_error(upper, upper - value),
        ]
        if upper - value < 5 * half > value - lower:
            shown = [to_error(it, half) for it in (value, lower, upper)]
        title = f"{name}: {label}" + (f" ({unit})" if unit else "")
        table.append([title, shown[0], f"{shown[1]} to {shown[2]}"])
    return table


def figures_of(statistic: Any) -> list[Any]:
    lower, upper = statistic.interval()
    return [statistic.value, statistic.std_error, lower, upper]


def named_rows(dataset: xr.Dataset, names: str, variable: str) -> list[tuple[str, Floats]]:
    if variable not in dataset:
        return []
    return list(zip(map(str, dataset[names].values), dataset[variable].values, strict=True))


def figure_json(figures: Floats) -> dict[str, Any]:
    value, std_error, *ends = map(finite, figures)
    return {"value": value, "std_error": std_error, "interval": ends}


FEATURE = Asked()
