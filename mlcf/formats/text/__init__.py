"""CSV, TSV and columns of plain text, in the dialects that people and solvers write."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from mlcf.core.errors import InputError
from mlcf.formats.header import HEADER_WITHIN, NUMBER_START, is_comment
from mlcf.formats.names import key
from mlcf.formats.rows import Row, gather
from mlcf.formats.table import Reading, Table
from mlcf.formats.text.encoding import BLOCK, CODE_PAGES, UTF8, find_encoding
from mlcf.formats.text.header_line import Header, find_header, header_cells
from mlcf.formats.text.spacing import placed, spaced


def read_text(path: Path, reading: Reading) -> Table:
    encoding = reading.encoding or find_encoding(path, reading)
    try:
        "a".encode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding: {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    # A stray byte spoils its own cell, which is refused if a number is needed there.
    errors = "replace" if encoding == UTF8 else "strict"
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            lines = iter(lambda: file.readline(BLOCK), "")
            head = [line.lstrip("\ufeff") for line in itertools.islice(lines, HEADER_WITHIN)]
            header = find_header(path.name, head, reading)
            body = itertools.chain(head[header.index + 1 :], lines)
            table = gather(path.name, _rows(path.name, body, header, reading), reading)
    except UnicodeError as error:
        raise InputError(
            f"{path.name} is not {encoding} text throughout ({error}). Save it as UTF-8, or name "
            "its encoding with --encoding."
        ) from None
    if encoding in CODE_PAGES and not reading.encoding:
        table.notes.append(f"{path.name} is not UTF-8, and was read as {encoding} (--encoding).")
    return replace(
        table,
        dialect=replace(table.dialect, delimiter=header.delimiter),
        preamble=[line.strip() for line in head[: header.index]],
    )


def _rows(source: str, lines: Iterable[str], header: Header, reading: Reading) -> Iterator[Row]:
    """The header, and then each row under it. A comment is the one cell `#`."""
    delimiter, names, start = header.delimiter, header.names, header.index + 1
    line = ""

    def prepared() -> Iterator[str]:
        nonlocal line
        for number, line in enumerate(lines, start=start + 1):
            if len(line) >= BLOCK:
                raise InputError(f"{source}, row {number}: a row may have {BLOCK:,} characters.")
            # A quote in a comment must not open a cell.
            yield "#" if is_comment(line) else spaced(line) if delimiter == " " else line

    yield start, names
    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    number = start + 1
    unclosed = "a cell opens a quote that it does not close. Remove the quote."
    try:
        for cells in reader:
            end = start + reader.line_num
            if end > number and _holds_rows(cells, delimiter):
                raise InputError(f"{source}, row {number}: {unclosed}")
            if cells and not any(map(NUMBER_START.match, cells)):
                # The header of an appended file, whose columns may be in another order.
                again = [header.legend.get(it, it) for it in header_cells(line, header)]
                if len(again) > 1 and sorted(map(key, again)) == sorted(map(key, header.names)):
                    cells = names = again
                elif len(set(cells) & set(names)) > 1:
                    names = cells
            elif delimiter == " " and 0 < len(cells) < len(names):
                cells = placed(line, cells, names, header.runs, reading)
            yield number, cells
            number = end + 1
    except csv.Error:
        raise InputError(f"{source}, row {number}: a cell is too long, or {unclosed}") from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """A cell may have several lines, but a line of it that is shaped like a run is a lost one."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return delimiter == " " or any(
        line.count(delimiter) >= max(len(cells) - 1, 1) and any(map(str.isdigit, line))
        for line in inner
    )
