"""A table as CSV, TSV, xlsx or netCDF, with every digit, and with text that stays text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import openpyxl
import xarray as xr
from numpy.typing import NDArray
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from mlcf.core.errors import InputError
from mlcf.formats.arrays import COLUMN_NAME, COLUMN_NUMBER
from mlcf.formats.names import FORMULA_STARTS
from mlcf.formats.table import Dialect
from mlcf.results.netcdf import FORMAT_VERSION, write_dataset
from mlcf.store.files import write_whole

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
