"""Statistics as variables of a result's dataset: those asked for, and each output's overview."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.netcdf import text_array
from mlcf.core.errors import Diagnostic
from mlcf.inputs.model import InputModel
from mlcf.statistics.overview import EDGES, GRID, LEADING, Overview, overviews
from mlcf.statistics.predictive import QUICK
from mlcf.statistics.requests import Request
from mlcf.statistics.result import Result, requested
from mlcf.statistics.sensitivity import Sensitivity, why_no_indices
from mlcf.statistics.statistic import Statistic

MOST_OVERVIEWS = 32
FIGURES = ("value", "std_error", "lower", "upper")
ORDERS = ("first", "total")
SPREADS = ("sd", "q05", "q95")

Found = Mapping[str, Statistic | Sensitivity]


def compute(requests: Sequence[Request], result: Result, outputs: Sequence[str]) -> Found:
    """By name. Sobol indices that have no meaning are left out."""
    meaningless = why_no_indices(result.fit.inputs)
    return {
        request.name: requested(result, request, outputs)
        for request in requests
        if not (request.kind == "sensitivity" and meaningless)
    }


def with_statistics(
    dataset: xr.Dataset, campaign: Campaign, found: Found, inputs: InputModel
) -> xr.Dataset:
    """With the campaign's `statistics`, and their warnings."""
    outputs = dataset["output"].values.tolist()
    warnings = json.loads(dataset.attrs["warnings"])
    for request in campaign.requests:
        if request.name in found:
            doubts = found[request.name].warnings
        else:
            doubts = [Diagnostic("no-indices", f"{why_no_indices(inputs)}")]
        warnings += [f"{request.name}: {doubt}" for doubt in doubts]
        if request.steers and request.name in found and found[request.name].excess(request) > 1:
            warnings.append(
                Diagnostic(
                    "tolerance-not-met",
                    f"{request.name}: Its interval is wider than its tolerance.",
                )
            )
    variables: dict[str, Any] = {}
    if single := [it for it in campaign.requests if it.kind != "sensitivity"]:
        units = [
            "" if it.kind == "probability" else campaign.units.get(it.outputs(outputs)[0], "")
            for it in single
        ]
        variables |= {
            "statistic": ("statistic", text_array([it.name for it in single])),
            "statistic_kind": ("statistic", text_array([it.kind for it in single])),
            "statistic_label": ("statistic", text_array([it.label(outputs) for it in single])),
            "statistic_unit": ("statistic", text_array(units)),
            "statistics": (("statistic", "figure"), [_figures(found[it.name]) for it in single]),
        }
    if sobol := [it for it in campaign.requests if it.kind == "sensitivity"]:
        indices = [_indices(found.get(it.name), inputs) for it in sobol]
        variables |= {
            "sensitivity": ("sensitivity", text_array([it.name for it in sobol])),
            "sensitivity_output": ("sensitivity", text_array([it.subject for it in sobol])),
            "sensitivities": (("sensitivity", "order", "figure", "input"), np.array(indices)),
        }
    return _assigned(dataset, variables, inputs).assign_attrs(warnings=json.dumps(warnings))


def with_overview(dataset: xr.Dataset, result: Result) -> xr.Dataset:
    """With the spread, distribution and leading inputs of the first `MOST_OVERVIEWS` outputs."""
    try:
        with np.errstate(all="ignore"):
            found = overviews(
                *result.predictive(range(np.size(result.mean))[:MOST_OVERVIEWS], QUICK)
            )
    except Exception as error:  # Nobody asked for these, so they must not cost the result.
        note = f"The outputs' spread could not be computed ({type(error).__name__}: {error})."
        return dataset.assign_attrs(notes=json.dumps([*json.loads(dataset.attrs["notes"]), note]))
    inputs = result.fit.inputs

    def by_output(dims: tuple[str, ...], rows: Sequence[Any], fill: Any = np.nan) -> Any:
        table = np.full((dataset.sizes["output"], *np.shape(rows[0])), fill, dtype=type(fill))
        if isinstance(fill, str):
            table = table.astype(object)
        table[: len(rows)] = rows
        return ("output", *dims), table

    spreads = [(it.sd, it.low, it.high) for it in found]
    variables = {
        "spreads": by_output(("spread", "figure"), [[*map(_figures, it)] for it in spreads]),
        "spread_doubted": by_output(
            ("spread",), [[len(one.warnings) for one in it] for it in spreads], np.int8(0)
        ),
        "distribution_at": by_output(("edge",), [it.edges for it in found]),
    }
    for row, suffix in enumerate(("", "_lower", "_upper")):
        rows = [it.cumulative[row, :EDGES] for it in found]
        variables[f"distribution{suffix}"] = by_output(("edge",), rows)
    if found[0].sensitivity is not None:
        names, columns, at, labels, means = zip(
            *(_leading(it, inputs) for it in found), strict=True
        )
        indices = [_indices(it.sensitivity, inputs) for it in found]
        variables |= {
            "indices": by_output(("order", "figure", "input"), indices),
            "leading_name": by_output(("rank",), names, ""),
            "leading_input": by_output(("rank",), columns, -1),
            "effect_at": by_output(("rank", "grid"), at),
            "effect_label": by_output(("rank", "grid"), labels, ""),
            "effect": by_output(("rank", "grid"), means),
        }
    return _assigned(dataset, variables, inputs)


def _leading(overview: Overview, inputs: InputModel) -> tuple[Any, ...]:
    """The leading inputs' names and columns; their values, as numbers and words; their effects."""
    names, columns = [""] * LEADING, [-1] * LEADING
    at, means = np.full((2, LEADING, GRID), np.nan)
    labels = np.full((LEADING, GRID), "", dtype=object)
    for rank, column in enumerate(overview.leading):
        group = next(it for it in inputs.groups or () if column in it)
        names[rank], columns[rank] = " + ".join(inputs.names[j] for j in group), column
        if column in overview.effects:
            values, effect = overview.effects[column]
            at[rank, : len(values)], means[rank, : len(values)] = values, effect
            if inputs.names[column] in inputs.layout.words:
                labels[rank, : len(values)] = [str(inputs.layout.cell(column, v)) for v in values]
    return names, columns, at, labels, means


def _figures(statistic: Any) -> list[Any]:
    lower, upper = statistic.interval()
    return [statistic.value, statistic.std_error, lower, upper]


def _indices(found: Any, inputs: InputModel) -> Any:
    """(order, figure, input)"""
    if found is None:
        return np.full((len(ORDERS), len(FIGURES), len(inputs.names)), np.nan)
    return np.array([_figures(found.first), _figures(found.total)])


def _assigned(dataset: xr.Dataset, variables: dict[str, Any], inputs: InputModel) -> xr.Dataset:
    labels = {"figure": FIGURES, "order": ORDERS, "spread": SPREADS, "input": inputs.names}
    dataset = dataset.assign(variables)
    used = {name: text_array(list(it)) for name, it in labels.items() if name in dataset.dims}
    return dataset.assign_coords(used)
