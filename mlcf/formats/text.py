"""CSV, TSV and columns of plain text, in the encodings and dialects that people save."""

from __future__ import annotations

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from mlcf.core.errors import InputError
from mlcf.formats.header import (
    HEADER_WITHIN,
    Row,
    first_header,
    gather,
    header_merits,
    is_comment,
)
from mlcf.formats.limits import check_size
from mlcf.formats.table import Reading, Table

_DELIMITERS = ",;\t| "
_BLOCK = 2**20
_UTF8 = "utf-8-sig"
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850"),
    *("cp932", "gbk", "cp949", "cp950", "latin-1"),
)


def read_text(path: Path, reading: Reading) -> Table:
    encoding = reading.encoding or _encoding(path, reading)
    # A stray byte spoils its own cell, which is refused if a number is needed there.
    errors = "replace" if encoding == _UTF8 else "strict"
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            lines = iter(lambda: file.readline(_BLOCK), "")
            head = list(itertools.islice(lines, HEADER_WITHIN))
            delimiter, start = _header(path.name, head, reading)
            header = head[start].lstrip("\ufeff")
            # NumPy's savetxt writes the header as a comment.
            header = header[2:] if header.startswith("# ") else header
            body = itertools.chain([header], head[start + 1 :], lines)
            table = gather(path.name, _rows(path.name, body, delimiter, start), reading)
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(
            f"{path.name} is not {encoding} text throughout ({error}). Save it as UTF-8, or name "
            "its encoding with --encoding."
        ) from None
    if encoding in _CODE_PAGES and not reading.encoding:
        table.notes.append(f"{path.name} is not UTF-8, and was read as {encoding} (--encoding).")
    return replace(table, dialect=replace(table.dialect, delimiter=delimiter))


def _encoding(path: Path, reading: Reading) -> str:
    """The one that the file marks; else UTF-8; else a code page that has the expected names."""
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        wide = next((name for mark, name in _MARKED.items() if head.startswith(mark)), None)
        even, odd = (head[start:4096:2].count(0) for start in (0, 1))
        if not wide and max(even, odd) > len(head[:4096]) / 4 > 4 * min(even, odd):
            wide = "utf-16-le" if odd > even else "utf-16-be"
        if not wide and b"\0" in head and _BINARY.search(head):
            raise InputError(f"{path.name} is not a table. Give a CSV, TSV, xlsx or netCDF file.")
        lines = 0
        for block in itertools.chain([head], iter(lambda: file.read(_BLOCK), b"")):
            lines += block.count(b"\n") or block.count(b"\r")
            check_size(path.name, "rows", lines - HEADER_WITHIN)
    as_utf8 = head.decode(errors="replace")
    beyond_ascii = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    if wide or 2 * as_utf8.count("\ufffd") <= beyond_ascii:
        return wide or _UTF8

    def merit(code_page: str) -> tuple[int, bool]:
        text = head.decode(code_page, errors="replace").casefold()
        return sum(name.casefold() in text for name in reading.expected), "\ufffd" not in text[:-1]

    return max(_CODE_PAGES, key=merit)


def _header(source: str, head: list[str], reading: Reading) -> tuple[str, int]:
    """The delimiter, and the header's position among the first lines."""
    best: tuple[tuple[int, ...], str, int] = ((), ",", 0)
    for rank, delimiter in enumerate(_DELIMITERS):
        if not any(delimiter in line for line in head):
            continue
        rows = [_split(line, delimiter) for line in head]
        for index, merit in enumerate(header_merits(rows, reading)):
            if merit:
                best = max(best, ((*merit[:2], -rank, *merit[2:]), delimiter, index))
    if not best[0]:
        problem = "has no header" if any(map(str.strip, head)) else "is empty"
        raise InputError(
            f"{source} {problem}. A table starts with a row of names: level, each input, and the "
            "outputs. One row follows for each run."
        )
    _, delimiter, index = best
    return delimiter, first_header(source, [_split(line, delimiter) for line in head], index)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = csv.reader([_spaced(line, delimiter)], delimiter=delimiter, skipinitialspace=True)
        return next(cells)
    except csv.Error:
        return []


def _spaced(line: str, delimiter: str) -> str:
    return line.strip().replace("\t", " ") if delimiter == " " else line


def _rows(source: str, lines: Iterable[str], delimiter: str, start: int) -> Iterator[Row]:
    def prepared() -> Iterator[str]:
        for number, line in enumerate(lines, start=start + 1):
            if len(line) >= _BLOCK:
                raise InputError(f"{source}, row {number}: a row may have {_BLOCK:,} characters.")
            # A quote in a comment must not open a cell.
            comment = "#" in line and number > start + 1 and is_comment(line)
            yield "#" if comment else _spaced(line, delimiter)

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    number = start + 1
    unclosed = "a cell opens a quote that it does not close. Remove the quote."
    try:
        for cells in reader:
            end = start + reader.line_num
            if end > number and _holds_rows(cells, delimiter):
                raise InputError(f"{source}, row {number}: {unclosed}")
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
