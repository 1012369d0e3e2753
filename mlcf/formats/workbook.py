"""Excel workbooks."""

from __future__ import annotations

import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl

from mlcf.core.errors import InputError
from mlcf.formats.header import HEADER_WITHIN, first_header, header_merits
from mlcf.formats.level_tags import CERTAIN, taggings
from mlcf.formats.limits import check_size
from mlcf.formats.names import listing, matches
from mlcf.formats.rows import Row, gather
from mlcf.formats.table import Reading, Table

# What zipfile, the XML parser and openpyxl raise on a damaged or foreign archive.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    SyntaxError,
    LookupError,
    ValueError,
    OSError,
    RuntimeError,
    TypeError,
)


def read_workbook(path: Path, reading: Reading) -> Table:
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose if it saved the file.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            check_size(f"{path.name}, unpacked,", "bytes", unpacked)
            return _read(path.name, file, reading)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path.name} is damaged, or is no xlsx workbook ({error}). Save it again as xlsx "
                "or CSV."
            ) from None


def _read(name: str, file: BinaryIO, reading: Reading) -> Table:
    sheets = {sheet.title: sheet for sheet in openpyxl.load_workbook(file, True).worksheets}
    if reading.sheet is not None:
        if not (picked := matches(reading.sheet, sheets)):
            raise InputError(f"{name} has no sheet {reading.sheet!r}, only: {listing(sheets)}.")
        sheets = {picked[0]: sheets[picked[0]]}
    headers = {}
    for title, sheet in sheets.items():
        head = [list(map(_text, row)) for row in itertools.islice(_values(sheet), HEADER_WITHIN)]
        if merits := list(header_merits(head, reading)):
            merit, start = max(merits, key=lambda it: it[0])
            headers[title] = merit.known_names, start, head
    if not headers:
        raise InputError(f"{name} has no header: a row with level, each input, and the outputs.")
    most = max(hits for hits, *_ in headers.values())
    fitting = [title for title, (hits, *_) in headers.items() if hits == most]
    by_level = any(
        len(tags) == len(fitting) and (kind in CERTAIN or kind == "vague word")
        for kind, tags in taggings(fitting, reading.level_names)
    )
    if len(fitting) > 1 and not by_level:
        raise InputError(
            f"{name} has runs on the sheets {listing(fitting)}. Pick one with --sheet. If each "
            "sheet is a level, list them in the campaign file as `level_names`, coarsest first."
        )
    tables = []
    for title in fitting:
        _, start, head = headers[title]
        rows = _rows(name, file, sheets[title])
        rows = itertools.islice(rows, first_header(name, head, start), None)
        source = f"{name}, sheet {title}" if len(fitting) > 1 else name
        tables.append(gather(source, rows, reading, ragged=True))
    table = Table.join(tables)
    if others := [other for other in sheets if other not in fitting]:
        read = listing(map(repr, fitting))
        table.notes.append(f"{name}: read the sheet {read}, and not {listing(others)} (--sheet).")
    return table


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some writers state a sheet's size wrongly.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _rows(name: str, file: BinaryIO, sheet: Any) -> Iterator[Row]:
    """Each row, with the values that the spreadsheet last computed in place of its formulas."""
    computed = None
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        check_size(name, "rows", number)
        if computed is None and any(cell.data_type == "f" for cell in cells):
            again = openpyxl.load_workbook(file, read_only=True, data_only=True)[sheet.title]
            again.reset_dimensions()
            computed = itertools.islice(again.iter_rows(), number - 1, None)
        texts = []
        for cell, result in zip(cells, next(computed) if computed else cells, strict=True):
            # A formula that was never computed stays text, so that it is not taken for a failure.
            unknown = result.value is None and result.data_type == "n"
            texts.append(_text(cell.value if unknown else result.value))
        yield number, texts


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, no point can be taken for a thousands separator.
        return f"{value:.17e}"
    return "" if value is None else str(value)
