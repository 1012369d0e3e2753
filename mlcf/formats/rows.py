"""From the rows of a text file or a sheet to a table, without those that are not runs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import DESIGNS
from mlcf.formats.cells import ColumnReader
from mlcf.formats.header import NUMBER_START, is_comment
from mlcf.formats.limits import check_shape
from mlcf.formats.names import ANY, LABELS, MADE, UNNAMED, clean, key, listing, matches
from mlcf.formats.table import Dialect, Reading, Table

Row = tuple[int, list[str]]

_BATCH_CELLS = 100_000
_SUMMARY = re.compile(
    r"mean|average|avg|median|sum|totals?|count|min(imum)?|max(imum)?|var(iance)?|sd|std?(dev)?"
    r"|standarddeviation"
)


def gather(source: str, rows: Iterable[Row], reading: Reading, *, ragged: bool = False) -> Table:
    """The table whose header is the first row. If `ragged`, cells may lie beyond the header."""
    rows = iter(rows)
    line, header = next(rows)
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
    for part in parts:
        part.flush()
    decimals = {mark for part in parts for reader in part.readers for mark in reader.decimals}
    table = Table.join([part.table(decimals, reading.decimal) for part in parts])
    if skipped and "lp__" not in table.columns:
        table.notes.append(f"{source}: skipped as comments, not runs: row {listing(skipped)}.")
    table = _without_summary(table, reading)
    return replace(table, dialect=Dialect(decimal="," if decimals == {","} else "."))


def _without_summary(table: Table, reading: Reading) -> Table:
    """Spreadsheets and reports may end in rows such as `Mean` or `Total`, which are no runs."""
    name, first = next(iter(table.columns.items()), ("", None))
    if first is None or first.words is None:
        return table
    end = len(table)
    while end and _SUMMARY.fullmatch(key(str(first.words[end - 1]))):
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
        check_shape(source, 0, len(header))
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
        named = {
            name: column
            for name, column in columns.items()
            if not (name.startswith(UNNAMED) and column.blank.all())
        }
        return Table.of(self._source, named, np.array(self._lines, dtype=np.int64))
