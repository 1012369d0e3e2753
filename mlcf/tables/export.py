"""`mlcf export`: a campaign's runs as a table."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Points
from mlcf.formats.names import LEVEL, SECONDS, SEED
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
        longest = max((len(it.values) for it in curve.traces), default=0)
        table = np.full((2, len(point), longest), np.nan)
        for row, number in enumerate(curve.which[point, level]):
            if number >= 0:
                trace = curve.traces[number]
                table[:, row, : len(trace.values)] = (
                    trace.values if trace.axis is None else (trace.axis, trace.values)
                )
        for name, cells in zip((curve.over, curve.name), table, strict=True):
            if name is not None:
                columns |= {f"{name}[{at}]": it for at, it in enumerate(cells.T, start=1)}
    return columns


def _as_given(stored: Stored, points: Points, point: Integers, level: Integers) -> Points:
    """Return the points as a program saw them, where they were rounded to fit its fields."""
    if not stored.rounded:
        return points
    scale = "x" if points.natural is None else "natural"
    rows = zip(point.tolist(), level.tolist(), getattr(points, scale), strict=True)
    given = np.array([stored.rounded.get((at, on), planned) for at, on, planned in rows])
    return replace(points, x=given) if scale == "x" else replace(points, natural=given)
