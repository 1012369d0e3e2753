"""Tables that come row by row: text in the dialects of people and solvers, and Excel sheets."""

from __future__ import annotations

import csv
import itertools
import json
import re
import warnings
import zipfile
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import DESIGNS
from mlcf.core.wording import listing
from mlcf.formats.cells import CUT_OFF, ColumnReader, is_cut_off
from mlcf.formats.header import (
    HEADER_WITHIN,
    NUMBER_START,
    Header,
    find_header,
    first_header,
    header_cells,
    header_merits,
    is_comment,
    placed,
    spaced,
)
from mlcf.formats.names import ANY, CERTAIN, LABELS, MADE, UNNAMED, clean, key, matches, taggings
from mlcf.formats.table import (
    FORMATS,
    Dialect,
    Reading,
    Table,
    check_shape,
    check_size,
    refusing_damage,
)

BLOCK = 2**20
UTF8 = "utf-8-sig"
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850"),
    *("cp932", "gbk", "cp949", "cp950", "latin-1"),
)

Row = tuple[int, list[str]]

_BATCH_CELLS = 100_000
_ROWS_COMPARED = 100
SUMMARY = re.compile(
    r"mean|average|avg|median|sum|totals?|count|min(imum)?|max(imum)?|var(iance)?|sd|std?(dev)?"
    r"|standarddeviation"
)


def read_text(path: Path, reading: Reading) -> Table:
    """Read a table of delimited or aligned text."""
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
        preamble=[line.strip() for line in head[: max(header.index, 0)]],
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
    number, above = start + 1, deque[list[str]](maxlen=_ROWS_COMPARED)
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
            if cells and not line.endswith("\n"):
                alike = [row[len(cells) - 1] for row in above if len(row) >= len(cells)]
                if is_cut_off(cells[-1], [it for it in alike if NUMBER_START.match(it)]):
                    raise InputError(f"{source}, row {number}: {cells[-1]!r} {CUT_OFF}")
            above.append(cells)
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


def find_encoding(path: Path, reading: Reading) -> str:
    """The one that the file marks; else UTF-8; else a code page that has the expected names."""
    with path.open("rb") as file:
        head = file.read(BLOCK)
        marked = json.detect_encoding(head)
        wide: str | None = marked if marked in ("utf-16", "utf-32") else None
        even, odd = (head[start:4096:2].count(0) for start in (0, 1))
        if not wide and max(even, odd) > len(head[:4096]) / 4 > 4 * min(even, odd):
            wide = "utf-16-le" if odd > even else "utf-16-be"
        if not wide and b"\0" in head and _BINARY.search(head):
            raise InputError(f"{path.name} is not a table. Give a {FORMATS} file.")
        lines = 0
        for block in itertools.chain([head], iter(lambda: file.read(BLOCK), b"")):
            lines += block.count(b"\n") or block.count(b"\r")
            check_size(path.name, "rows", lines - HEADER_WITHIN)
    as_utf8 = head.decode(errors="replace")
    beyond_ascii = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    if wide or 2 * as_utf8.count("\ufffd") <= beyond_ascii:
        return wide or UTF8

    def merit(code_page: str) -> tuple[int, bool]:
        text = head.decode(code_page, errors="replace").casefold()
        return sum(name.casefold() in text for name in reading.expected), "\ufffd" not in text[:-1]

    return max(CODE_PAGES, key=merit)


def read_workbook(path: Path, reading: Reading) -> Table:
    """Read the sheet that has the runs, or a sheet for each level."""
    problem = f"{path.name} is damaged, or is no xlsx workbook"
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose if it saved the file.
        warnings.filterwarnings("ignore", module="openpyxl")
        with refusing_damage(problem, "Save it again as xlsx or CSV."):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            check_size(f"{path.name}, unpacked,", "bytes", unpacked)
            return _read_sheets(path.name, file, reading)


def _read_sheets(name: str, file: BinaryIO, reading: Reading) -> Table:
    import openpyxl

    sheets = {sheet.title: sheet for sheet in openpyxl.load_workbook(file, True).worksheets}
    if reading.sheet is not None:
        if not (picked := matches(reading.sheet, sheets)):
            raise InputError(f"{name} has no sheet {reading.sheet!r}, only: {listing(sheets)}.")
        sheets = {picked[0]: sheets[picked[0]]}
    headers = {}
    for title, sheet in sheets.items():
        # Some writers state a sheet's size wrongly.
        sheet.reset_dimensions()
        first = itertools.islice(sheet.iter_rows(values_only=True), HEADER_WITHIN)
        head = [list(map(_cell_text, row)) for row in first]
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
        rows = _sheet_rows(name, file, sheets[title])
        rows = itertools.islice(rows, first_header(name, head, start), None)
        source = f"{name}, sheet {title}" if len(fitting) > 1 else name
        tables.append(gather(source, rows, reading, ragged=True))
    table = Table.join(tables)
    if others := [other for other in sheets if other not in fitting]:
        read = listing(map(repr, fitting))
        table.notes.append(f"{name}: read the sheet {read}, and not {listing(others)} (--sheet).")
    return table


def _sheet_rows(name: str, file: BinaryIO, sheet: Any) -> Iterator[Row]:
    """Each row, with the values that the spreadsheet last computed in place of its formulas."""
    import openpyxl

    computed = None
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
            texts.append(_cell_text(cell.value if unknown else result.value))
        yield number, texts


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, no point can be taken for a thousands separator.
        return f"{value:.17e}"
    return "" if value is None else str(value)


def gather(source: str, rows: Iterable[Row], reading: Reading, *, ragged: bool = False) -> Table:
    """The table whose header is the first row. If `ragged`, cells may lie beyond the header."""
    rows = iter(rows)
    line, header = next(rows)
    check_shape(source, 0, len(header))
    parts = [_Part(source, line, header)]
    skipped, total = [], 0
    words: list[Row] = []
    for line, cells in rows:
        part = parts[-1]
        if not part.is_plain(cells):
            filled = [cell for cell in map(clean, cells) if cell]
            if not filled:
                continue
            if part.is_header(filled):
                parts.append(_Part(source, line, cells))
                continue
            wordy = not any(map(NUMBER_START.match, filled))
            remark = wordy and len(part.names) > 1 and (len(filled) == 1 or not total)
            if remark or is_comment(filled[0]):
                skipped.append(line)
                if not total and len(filled) == len(cells) == len(part.names):
                    words.append((line, cells))
                continue
            if any(map(clean, cells[len(part.names) :])):
                parts.append(part := _Part(source, line, part.widened(line, cells, ragged)))
            cells = (cells + [""] * len(part.names))[: len(part.names)]
        part.add(line, cells)
        total += 1
        if not total % 1000:
            check_shape(source, total, len(part.names))
    # With no numbers under them, rows of words are the table, and not its units or remarks.
    if not total and len(words) == len(skipped) > 1 and len(parts) == 1:
        for line, cells in words:
            parts[0].add(line, cells)
        skipped = []
    table = _joined(parts, reading.decimal)
    if skipped and "lp__" not in table.columns:
        table.notes.append(f"{source}: skipped as comments, not runs: row {listing(skipped)}.")
    return _without_summary(table, reading)


def table_of_rows(source: str, names: Sequence[str], rows: Iterable[Row]) -> Table:
    """The table of exactly these rows, each of which has a cell for every name."""
    part = _Part(source, 0, names)
    for line, cells in rows:
        part.add(line, cells)
    return _joined([part], None)


def _joined(parts: Sequence[_Part], decimal: str | None) -> Table:
    """The parts as one table, whose clear cells settle the decimal mark of its doubtful ones."""
    for part in parts:
        part.flush()
    decimals = {mark for part in parts for reader in part.readers for mark in reader.decimals}
    table = Table.join([part.table(decimals, decimal) for part in parts])
    return replace(table, dialect=Dialect(decimal="," if decimals == {","} else "."))


def _without_summary(table: Table, reading: Reading) -> Table:
    """Spreadsheets and reports may end in rows such as `Mean` or `Total`, which are no runs."""
    name, first = next(iter(table.columns.items()), ("", None))
    if first is None or first.words is None:
        return table
    end = len(table)
    while end and SUMMARY.fullmatch(key(str(first.words[end - 1]))):
        end -= 1
    words = first.words[:end][first.words[:end] != ""]
    # `max` may well be a level, or one of the words of an input.
    meant = len(words) and matches(name, [*reading.expected, *LABELS])
    if end in (0, len(table)) or meant or np.isin(first.words[end:], words).any():
        return table
    summary = np.arange(len(table)) >= end
    table.notes.append(f"{table.source}: skipped as a summary, not runs: {table.places(summary)}.")
    return table[~summary]


class _Part:
    """The rows under one header. A table has several if files were appended to each other."""

    def __init__(self, source: str, line: int, header: Sequence[str]) -> None:
        names = [clean(cell) for cell in header]
        self.names = [name or f"{UNNAMED}{index}" for index, name in enumerate(names)]
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"{source}, row {line}: {count} columns are named {name!r}. Rename or remove one."
            )
        self.readers = [ColumnReader() for _ in names]
        self._source = source
        self._keys = {key(name) for name in names if name}
        self._probe: int | None = None
        self._lines: list[int] = []
        self._batch: list[list[str]] = []

    def is_plain(self, cells: Sequence[str]) -> bool:
        """A quick test that most runs pass: full width, and a number where the last had one."""
        if len(cells) != len(self.names):
            return False
        if self._probe is None or not NUMBER_START.match(cells[self._probe]):
            numeric = (index for index, cell in enumerate(cells) if NUMBER_START.match(cell))
            self._probe = next(numeric, None)
            return False
        return not cells[0].startswith("#")

    def is_header(self, filled: Sequence[str]) -> bool:
        shared = len(self._keys & set(map(key, filled)))
        return shared >= 2 and not any(map(NUMBER_START.match, filled))

    def widened(self, line: int, cells: Sequence[str], ragged: bool) -> list[str]:
        """The header for a row that is longer than this one."""
        extra = [clean(cell) for cell in cells[len(self.names) :]]
        # Suggested runs that were pasted under a header without the columns that they add.
        added = [name for name in MADE if name not in self._keys]
        pasted = dict(zip(added, extra, strict=False))
        ours = pasted.get("design") in DESIGNS or pasted.get("term") == ANY
        if ours and not any(extra[len(added) :]):
            return [*self.names, *added]
        if ragged:
            return [*self.names, *[""] * len(extra)]
        raise InputError(
            f"{self._source}, row {line}: it has {len(cells)} cells, and the header has "
            f"{len(self.names)}. Name every column. If numbers have decimal commas, put them in "
            "quotes or separate the columns with semicolons."
        )

    def add(self, line: int, cells: list[str]) -> None:
        self._lines.append(line)
        self._batch.append(cells)
        if len(self._batch) * len(cells) >= _BATCH_CELLS:
            self.flush()

    def flush(self) -> None:
        if self._batch:
            for reader, cells in zip(self.readers, zip(*self._batch, strict=True), strict=True):
                reader.add(cells)
        self._batch = []

    def table(self, decimals: set[str], decimal: str | None) -> Table:
        columns = {
            name: reader.column(decimals, decimal)
            for name, reader in zip(self.names, self.readers, strict=True)
        }
        unused = [n for n, it in columns.items() if n.startswith(UNNAMED) and it.blank.all()]
        lines = np.array(self._lines, dtype=np.int64)
        return Table.of(self._source, columns, lines).without_columns(unused)
