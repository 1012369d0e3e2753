"""The statistics that a campaign asks for by name, in its result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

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
ORDERS = ("first", "total")
_MOST_INPUTS = 12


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
        indices = [indices_of(statistics.get(it.name), inputs) for it in sobol]
        variables |= {
            **index_labels(inputs),
            "sensitivity": ("sensitivity", text_array([it.name for it in sobol])),
            "sensitivity_output": ("sensitivity", text_array([it.subject for it in sobol])),
            "sensitivities": (("sensitivity", "order", "figure", "input"), np.array(indices)),
        }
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
        asked = {
            name: figure_json(row) for name, row in named_rows(dataset, "statistic", "statistics")
        }
        for name, indices in named_rows(dataset, "sensitivity", "sensitivities"):
            inputs = dataset["input"].values
            asked[name] = {
                order: {it: figure_json(row) for it, row in zip(inputs, table.T, strict=True)}
                for order, table in zip(ORDERS, indices, strict=True)
            }
        return {"statistics": asked} if asked else {}

    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        yield shortened(_table(dataset), PRINTED_ROWS)
        yield from _index_tables(dataset)

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        yield Section("answer", [_table(dataset)])


def _index_tables(dataset: xr.Dataset) -> Iterator[Table]:
    for place, (name, indices) in enumerate(named_rows(dataset, "sensitivity", "sensitivities")):
        title = f"{name}: variance of {dataset['sensitivity_output'].values[place]} due to"
        known = [
            (it, *figures)
            for it, *figures in zip(dataset["input"].values, *indices.swapaxes(1, 2), strict=True)
            if not math.isnan(figures[1][0])
        ]
        known.sort(key=lambda row: -row[2][0])
        rows = [[it, *_share(first), *_share(total)] for it, first, total in known[:_MOST_INPUTS]]
        if len(known) > _MOST_INPUTS:
            rows.append([f"… and {len(known) - _MOST_INPUTS} more", "", "", "", ""])
        yield [[title, "alone", "95% interval", "in total", "95% interval"], *rows]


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


def indices_of(indices: Any, inputs: InputModel) -> Any:
    """(order, figure, input)"""
    if indices is None:
        return np.full((len(ORDERS), len(FIGURES), len(inputs.names)), np.nan)
    return np.array([figures_of(indices.first), figures_of(indices.total)])


def index_labels(inputs: InputModel) -> Variables:
    labels = {"figure": FIGURES, "order": ORDERS, "input": list(inputs.names)}
    return {name: (name, text_array(words)) for name, words in labels.items()}


def named_rows(dataset: xr.Dataset, names: str, variable: str) -> list[tuple[str, Floats]]:
    if variable not in dataset:
        return []
    return list(zip(map(str, dataset[names].values), dataset[variable].values, strict=True))


def _share(figures: Floats) -> list[str]:
    return [f"{figures[0]:.1%}", f"{figures[2]:.1%} to {figures[3]:.1%}"]


def figure_json(figures: Floats) -> dict[str, Any]:
    value, std_error, *ends = map(finite, figures)
    return {"value": value, "std_error": std_error, "interval": ends}


FEATURE = Asked()
