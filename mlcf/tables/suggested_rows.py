"""Suggested runs as rows with empty outputs, laid out like the table that they will join."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.config.keys import Campaign
from mlcf.core.runs import Integers, Mask, Points
from mlcf.formats.cells import Column
from mlcf.formats.names import LABELS, LEVEL, MADE, REPLICATE, SEED
from mlcf.inputs.designs import entropy
from mlcf.tables.coordinates import Coordinates, score_columns
from mlcf.tables.labels import check_names, level_cells, made_cells
from mlcf.tables.levels import campaign_levels
from mlcf.tables.loading import Loaded, Request
from mlcf.tables.outputs import NUMBER, stated_outputs
from mlcf.tables.writing import Columns

_SEEDS = 2**31


def opening_rows(
    campaign: Campaign, request: Request, coordinates: Coordinates, points: Points, wanted: Mask
) -> Columns:
    """The start of a new table."""
    point, level = np.nonzero(wanted)
    points, names = points[point], campaign_levels(campaign).names
    inputs = coordinates.cells(points)
    if coordinates.model is not None:
        inputs = {name: inputs[name] for name in coordinates.names}
    outputs = stated_outputs(campaign, request.outputs) or list(campaign.units) or ["value"]
    if campaign.gridded:
        singles = [
            it for it in stated_outputs(campaign, request.outputs) if it not in campaign.lists
        ]
        # As many further columns may be added as a run has points.
        outputs = [*singles, *(f"{name}[{at}]" for name in campaign.lists for at in (1, 2))]
    check_names(inputs, outputs)
    taken = {*LABELS, *inputs, *outputs}
    settings = {name: it for name, it in _settings(campaign, level).items() if name not in taken}
    seeded = campaign.simulator is not None and campaign.simulator.seed
    return {
        LEVEL: level_cells(names, level),
        **settings,
        **inputs,
        **({SEED: _seeds(campaign, points)} if seeded else {}),
        **{name: np.full(len(point), np.nan) for name in outputs},
        **made_cells(names, points),
    }


def further_rows(
    campaign: Campaign, request: Request, loaded: Loaded, points: Points, wanted: Mask
) -> Columns:
    """The table's own columns in their order, and then those of `MADE` that it lacks."""
    point, level = np.nonzero(wanted)
    points, table, labels = points[point], loaded.table, loaded.labels
    old = point < len(loaded.origin)
    origin = loaded.origin[point[old]]
    columns = {name: np.full(len(point), np.nan, dtype=object) for name in table.columns}

    for setting, cells in _settings(campaign, level).items():
        if (name := table.find(setting)) and name not in loaded.outputs.columns:
            columns[name][:] = cells
    for name in _constant_columns(request, loaded):
        columns[name][:] = _cells(table.columns[name], np.array([0]))[0]

    # These say which point a run belongs to. An old point keeps the cells that it has.
    of_point = _input_cells(loaded, points)
    if SEED in labels:
        of_point[labels[SEED]] = _seeds(campaign, points)
    made = made_cells(loaded.levels.names, points)
    for label in MADE:
        of_point[labels.get(label, label)] = made[label]
    for name, cells in of_point.items():
        columns.setdefault(name, np.full(len(point), np.nan, dtype=object))[~old] = cells[~old]
    for name in (*of_point, labels.get(REPLICATE)):
        if name in table.columns:
            columns[name][old] = _cells(table.columns[name], origin)
    # An old point's term may have been implied by which levels it had, and these now change.
    columns[labels.get("term", "term")][:] = made["term"]
    if LEVEL in labels:
        columns[labels[LEVEL]][:] = level_cells(loaded.levels.names, level)
    columns.pop(NUMBER, None)
    return columns | {name: np.full(len(point), np.nan) for name in loaded.curve_columns}


def _input_cells(loaded: Loaded, points: Points) -> dict[str, NDArray[Any]]:
    """Inputs and scores, under the table's spellings, for those that it has columns for."""
    table, coordinates = loaded.table, loaded.coordinates
    if not coordinates.are_in(table):
        return {}
    cells = coordinates.cells(points)
    spelled = coordinates.spellings(table)
    others = [name for name in cells if name not in coordinates.names]
    spelled |= {name: it for name in others if (it := table.find(name))}
    scored = score_columns(table)
    spelled |= {f"score_{name}": scored[it] for name, it in spelled.items() if it in scored}
    return {column: cells[name] for name, column in spelled.items() if name in cells}


def _constant_columns(request: Request, loaded: Loaded) -> list[str]:
    """Those whose one value new rows need too, in order to be selected with the old."""
    table = loaded.table
    names = table.require([it.partition("=")[0].strip() for it in request.where], "condition on")
    replicate = loaded.labels.get(REPLICATE)
    if replicate and len(table.columns[replicate].distinct()[0]) == 1:
        names.append(replicate)
    return names


def _settings(campaign: Campaign, level: Integers) -> dict[str, NDArray[Any]]:
    def cell(value: Any) -> Any:
        return value if type(value) in (int, float, str) else json.dumps(value)

    names = dict.fromkeys(name for settings in campaign.levels for name in settings)
    return {
        name: np.array([cell(it.get(name, "")) for it in campaign.levels], dtype=object)[level]
        for name in names
    }


def _seeds(campaign: Campaign, points: Points) -> Integers:
    """One for each point, so that the runs of a pair share it."""
    positions = np.column_stack([points.chain, points.draw, points.x.view(np.int64)])
    return np.array([entropy(campaign.seed, *row) % _SEEDS for row in positions.tolist()], np.int64)


def _cells(column: Column, rows: Integers) -> list[Any]:
    """The cells as they were read, with whole numbers as such."""
    cells = zip(column.numbers[rows].tolist(), column.text[rows].tolist(), strict=True)
    return [
        word or (int(number) if number.is_integer() and abs(number) < 1e16 else number)
        for number, word in cells
    ]
