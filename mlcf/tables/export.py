"""`mlcf export`: a campaign's runs as a table."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Points
from mlcf.formats.names import LEVEL, SECONDS, SEED
from mlcf.inputs.layout import Layout
from mlcf.tables.coordinates import Coordinates
from mlcf.tables.labels import check_names, level_cells, made_cells
from mlcf.tables.levels import campaign_levels
from mlcf.tables.pairing import group_ids, ranks
from mlcf.tables.writing import Columns

if TYPE_CHECKING:
    from mlcf.campaign.runs.progress import Stored


def exported(stored: Stored) -> Columns:
    """One row for each run. A failed one has empty outputs, and a repeated draw took no time."""
    runs = stored.runs
    point, level = np.nonzero(runs.tried)
    if not len(point):
        raise InputError("This campaign has no runs yet. Make them with `mlcf run`.")
    points = runs.points[point]
    inputs = Coordinates(stored.layout).cells(_as_given(stored, points, point, level))
    singles = stored.outputs[: len(stored.outputs) - len(stored.curves)]
    check_names(inputs, singles)
    names = campaign_levels(stored.campaign).names
    values = np.where(runs.succeeded[point, level, None], runs.values[point, level], np.nan)
    columns = {
        LEVEL: level_cells(names, level),
        **inputs,
        **dict(zip(singles, values.T, strict=False)),
        **_curves(stored, point, level),
        **made_cells(names, points),
    }
    if stored.seeds is not None:
        columns[SEED] = stored.seeds[point]
    run = group_ids(level, *points.x.T, columns.get(SEED, level))
    return columns | {SECONDS: np.where(ranks(run) > 0, 0.0, stored.seconds[point, level])}


def _curves(stored: Stored, point: Integers, level: Integers) -> Columns:
    """A column for each point of a run's own grid. Empty cells pad the shorter ones."""
    columns: dict[str, Floats] = {}
    for curve in stored.curves:
        grids = [trace.axis for trace in curve.traces if trace.axis is not None]
        for name, arrays in ((curve.over, grids), (curve.name, [it.values for it in curve.traces])):
            if name is None or not arrays:
                continue
            shape = tuple(np.max([array.shape for array in arrays], axis=0))
            table = np.full((len(point), *shape), np.nan)
            for row, number in zip(table, curve.which[point, level], strict=True):
                if number >= 0:
                    row[tuple(map(slice, arrays[number].shape))] = arrays[number]
            names = Layout({name: shape}).columns
            columns |= dict(zip(names, table.reshape(len(point), -1).T, strict=True))
    return columns


def _as_given(stored: Stored, points: Points, point: Integers, level: Integers) -> Points:
    """Return the points as a program saw them, where they were rounded to fit its fields."""
    if not stored.rounded:
        return points
    scale = "x" if points.natural is None else "natural"
    rows = zip(point.tolist(), level.tolist(), getattr(points, scale), strict=True)
    given = np.array([stored.rounded.get((at, on), planned) for at, on, planned in rows])
    return replace(points, x=given) if scale == "x" else replace(points, natural=given)
