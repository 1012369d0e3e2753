"""Runs as CSV, TSV, xlsx or netCDF, with every digit, and with text that stays text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import openpyxl
import xarray as xr
from numpy.typing import NDArray
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Points
from mlcf.formats.arrays import COLUMN_NAME, COLUMN_NUMBER
from mlcf.formats.names import FORMULA_STARTS, LEVEL, SECONDS, SEED
from mlcf.formats.table import Dialect
from mlcf.inputs.layout import Layout
from mlcf.results.netcdf import FORMAT_VERSION, write_dataset
from mlcf.store.files import write_whole
from mlcf.tables.coordinates import Coordinates
from mlcf.tables.labels import check_names, level_cells, made_cells
from mlcf.tables.levels import campaign_levels
from mlcf.tables.pairing import group_ids, ranks

if TYPE_CHECKING:
    from mlcf.campaign.runs.progress import Stored

# Arrays of numbers or text, or of objects where a column has both. NaN is an empty cell.
Columns = Mapping[str, NDArray[Any]]

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_BATCH = 10_000


def write_table(columns: Columns, path: Path, dialect: Dialect) -> None:
    """The suffix gives the form. `dialect` is for CSV."""
    suffix = path.suffix.lower()
    if suffix == ".nc":
        write_dataset(_dataset(columns), path)
    elif suffix == ".xlsx":
        write_whole(path, _workbook(columns))
    else:
        text = table_text(
            columns, replace(dialect, delimiter="\t") if suffix == ".tsv" else dialect
        )
        # Without the mark, Excel reads UTF-8 as a legacy code page.
        write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def table_text(columns: Columns, dialect: Dialect) -> str:
    """Return the table as delimited text, in which no cell can become a formula."""

    def text(cell: Any) -> str:
        if isinstance(cell, str):
            return f"'{cell}" if cell[:1] in FORMULA_STARTS or cell.lstrip()[:1] == "=" else cell
        return "" if math.isnan(cell) else repr(cell).replace(".", dialect.decimal)

    lines: list[str] = []
    # Between spaces, an empty cell would not show.
    quoting: Any = csv.QUOTE_ALL if dialect.delimiter == " " else csv.QUOTE_MINIMAL
    # The writer quotes a cell only for the characters of its own line end, so that has both.
    sink: Any = SimpleNamespace(write=lambda line: lines.append(line.removesuffix("\r\n") + "\n"))
    writer = csv.writer(sink, delimiter=dialect.delimiter, lineterminator="\r\n", quoting=quoting)
    writer.writerows(map(text, row) for row in _rows(columns))
    return "".join(lines)


def _rows(columns: Columns) -> Iterator[tuple[Any, ...]]:
    yield tuple(columns)
    for start in range(0, _length(columns), _BATCH):
        batch = (column[start : start + _BATCH].tolist() for column in columns.values())
        yield from zip(*batch, strict=True)


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _workbook(columns: Columns) -> bytes:
    if _length(columns) >= _SHEET_ROWS or len(columns) > _SHEET_COLUMNS:
        raise InputError("The table is larger than an Excel sheet can be. Write .csv or .nc.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("runs")
    sheet.freeze_panes = "A2"

    def typed(value: Any) -> Any:
        # Left to itself, openpyxl takes `=…` for a formula, and writes only 16 digits.
        if isinstance(value, str):
            text, kind = ILLEGAL_CHARACTERS_RE.sub(" ", value), "s"
        else:
            text, kind = ("" if math.isnan(value) else repr(value)), "n"
        if not text:
            return None
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = kind
        return cell

    for row in _rows(columns):
        sheet.append(list(map(typed, row)))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _dataset(columns: Columns) -> xr.Dataset:
    variables = {}
    for index, (name, column) in enumerate(columns.items()):
        if column.dtype == object:
            wordy = any(isinstance(cell, str) for cell in column)
            texts = ["" if cell != cell else str(cell) for cell in column] if wordy else None
            column = np.array(texts) if wordy else column.astype(float)
        if re.fullmatch(r"\w([ -.0-~\w]{0,60}[!-.0-~\w])?", name) and name != "run":
            variables[name] = xr.Variable("run", column, {COLUMN_NUMBER: index})
        else:
            attrs = {COLUMN_NUMBER: index, COLUMN_NAME: name}
            variables[f"column_{index}"] = xr.Variable("run", column, attrs)
    return xr.Dataset(variables, attrs={"format_version": FORMAT_VERSION})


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
