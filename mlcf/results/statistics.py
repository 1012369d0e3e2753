"""A result's statistics, as JSON and as tables for the terminal."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from mlcf.results.numbers import brief, digits_for, to_error

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats

Table = list[list[str]]

ROUGH = "A figure marked ~ is rough, as too few runs reach that far."
_LEADING_SHOWN = 3
_MOST_INPUTS = 12


def statistics_json(dataset: xr.Dataset) -> dict[str, Any]:
    """The keys `statistics` and `spread`, where the result has them."""
    asked = {name: _figure(row) for name, row in _rows(dataset, "statistic", "statistics")}
    for name, indices in _rows(dataset, "sensitivity", "sensitivities"):
        inputs = dataset["input"].values
        asked[name] = {
            order: {it: _figure(row) for it, row in zip(inputs, table.T, strict=True)}
            for order, table in zip(("first", "total"), indices, strict=True)
        }
    spread = {
        name: {key: _figure(row) for key, row in zip(("sd", "q05", "q95"), rows, strict=True)}
        | {"leading_inputs": _leading(dataset, place)}
        for place, (name, rows) in enumerate(_rows(dataset, "output", "spreads"))
        if not math.isnan(rows[0, 0])
    }
    return {key: it for key, it in {"statistics": asked, "spread": spread}.items() if it}


def statistics_tables(dataset: xr.Dataset) -> list[Table]:
    """Each output's spread, the statistics that were asked for, and their Sobol indices."""
    tables = [spread_table(dataset), asked_table(dataset)]
    for place, (name, indices) in enumerate(_rows(dataset, "sensitivity", "sensitivities")):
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
        tables.append([[title, "alone", "95% interval", "in total", "95% interval"], *rows])
    return [table for table in tables if len(table) > 1]


def has_rough_figures(dataset: xr.Dataset) -> bool:
    return "spread_doubted" in dataset and bool(_doubted(dataset).any())


def _doubted(dataset: xr.Dataset) -> Floats:
    """(outputs, 3) An output that has not varied has a warning of its own."""
    return dataset["spread_doubted"].values * (dataset["spreads"].values[:, :1, 0] > 0)


def spread_table(dataset: xr.Dataset) -> Table:
    table = [["output", "spread (sd)", "5% to 95% of outcomes", "leading inputs"]]
    for place, (name, rows) in enumerate(_rows(dataset, "output", "spreads")):
        if math.isnan(sd := rows[0, 0]):
            continue
        own, *marks = ("~" * bool(it) for it in _doubted(dataset)[place])
        low, high = (
            mark + to_error(it, sd / 3, digits_for(it, sd))
            for mark, it in zip(marks, rows[1:, 0], strict=True)
        )
        shares = list(_leading(dataset, place).items())[:_LEADING_SHOWN]
        leading = ", ".join(f"{it} {share:.0%}" for it, share in shares)
        table.append([name, own + brief(sd), f"{low} to {high}", leading])
    return table if any(row[-1] for row in table[1:]) else [row[:-1] for row in table]


def asked_table(dataset: xr.Dataset) -> Table:
    table = [["statistic", "value", "95% interval"]]
    for place, (name, row) in enumerate(_rows(dataset, "statistic", "statistics")):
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


def _leading(dataset: xr.Dataset, place: int) -> dict[str, float]:
    """The total index of each of an output's leading inputs, largest first."""
    if "leading_name" not in dataset:
        return {}
    total = dataset["indices"].values[place, 1, 0]
    pairs = zip(
        *(dataset[f"leading_{key}"].values[place] for key in ("name", "input")), strict=True
    )
    return {name: float(total[int(column)]) for name, column in pairs if column >= 0}


def _rows(dataset: xr.Dataset, names: str, variable: str) -> list[tuple[str, Floats]]:
    if variable not in dataset:
        return []
    return list(zip(map(str, dataset[names].values), dataset[variable].values, strict=True))


def _share(figures: Floats) -> list[str]:
    return [f"{figures[0]:.1%}", f"{figures[2]:.1%} to {figures[3]:.1%}"]


def _figure(figures: Floats) -> dict[str, Any]:
    value, std_error, *ends = (float(it) if math.isfinite(it) else None for it in figures)
    return {"value": value, "std_error": std_error, "interval": ends}
