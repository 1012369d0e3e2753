"""The tables among whatever else a program prints or writes.

This module only finds them. Their headers, rows and numbers are read as those of a table of runs.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.formats.cells import CUT_OFF, NO_VALUE, is_cut_off, parse_number, untouched
from mlcf.formats.header import (
    COMMENT_MARK,
    NUMBER_START,
    has_vector,
    is_comment,
    line_headers,
    spaced,
    split_cells,
)
from mlcf.formats.names import bare, clean, key, matches
from mlcf.formats.rows import SUMMARY, table_of_rows
from mlcf.formats.table import Reading, Table

# A line's number, counted from 1, and its text.
Line = tuple[int, str]

_LINES_ABOVE, _ROWS_COMPARED, _WIDEST_FIELD = 40, 20, 25
# After a remark, the first column may take a step this many times its last.
_LONGEST_STEP = 10
_WORD = re.compile(r"[^\s,;|]+")
_NOT_NUMERIC = re.compile(r"[^-+.,;\s\deEdD]")
_RULE = re.compile(r"[-=+_*|~:\s]*")
_ASTERISKS = re.compile(r"[\s,;]*\*[*\s,;]*")
_NOT_FINITE = re.compile(r"nan|inf", re.IGNORECASE)
_DAY = r"(?:\d{1,4}(?:/\d\d?(?:/\d{2,4})?|-\w{2,3}-\d{2,4})|\d\d?\.\d\d?\.\d{4})"
_CLOCK = r"\d+:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?"
_DATE = re.compile(rf"(?:{_DAY}[T\s]+)?{_CLOCK}|(?!\d+/\d+$){_DAY}|\d\d/\d\d")
_DAY_AND_CLOCK = re.compile(rf"({_DAY}) +(?={_CLOCK})")
_WITH_COMMAS = re.compile(r"[-+]?(\d+,\d+([eEdD][-+]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)")
# What MATLAB and Octave print above numbers that they have scaled, or have wrapped.
_FACTOR = re.compile(r"\s*([\d.]+([eE][-+]?\d+\s*|\s+)\*|Common scale factor.*)\s*")
_WRAPPED = re.compile(r"\s*Columns? \d+( (through|and) \d+)?:?\s*")


class PrintedTable:
    """Rows of numbers that no line of words interrupts.

    above       the lines between the table before and this one.
    unfinished  whether the last row ends the text, and has no line end.
    """

    def __init__(self, source: str, above: list[Line], rows: list[Line]) -> None:
        self.source, self.above, self.rows = source, above, rows
        self.unfinished = False

    @property
    def heading(self) -> str:
        """The nearest line above that is more than a rule."""
        return next((line for _, line in reversed(self.above) if not _RULE.fullmatch(line)), "")

    @cached_property
    def widths(self) -> list[int]:
        """The numbers of cells that rows have, the commonest first."""
        return [width for width, _ in Counter(map(len, self.cells)).most_common()]

    @cached_property
    def cells(self) -> list[list[str]]:
        """The cells of each row."""
        delimiter, lines = self._layout
        return [split_cells(line, delimiter) for line in lines]

    def header(self, expected: Sequence[str] = ()) -> list[str]:
        """The names in the nearest line above that fits the rows and has most of `expected`."""
        (delimiter, lines), above = self._layout, self.above[-_LINES_ABOVE:]
        head = [line.strip("|") for _, line in above] + lines[:_ROWS_COMPARED]
        headers = list(line_headers(head, delimiter, Reading(expected)))[: len(above)]
        best, names = (0, False), list[str]()
        for header in headers:
            cells = [clean(name) for name in header.names]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) in self.widths and _may_be_header(cells, delimiter, lines[0]):
                known = sum(bool(columns_of(name, cells)) for name in expected)
                prose = re.search(r": \w|[.!]$", " ".join(cells)) is not None
                merit = known, not (prose or any(re.match(r"[(\[]", cell) for cell in cells))
                if merit >= best and any(merit):
                    best, names = merit, cells
        repeated = {name for name, count in Counter(names).items() if count > 1}
        return [f"{name} ({at})" if name in repeated else name for at, name in enumerate(names, 1)]

    def continues(self, before: Sequence[PrintedTable], *, evenly: bool = False) -> bool:
        """Whether the first column goes on from the rows `before`, as after a passing remark."""
        low, high = (0.5, 2) if evenly else (0, _LONGEST_STEP)
        rows = [*(row for table in before[-2:] for row in table.cells[-2:]), self.cells[0]][-3:]
        steps = np.diff(np.array([parse_number(row[0]) for row in rows], dtype=float))
        known = len(steps) > 1 and steps[0] and self.widths[0] > 1
        return bool(known and low <= steps[1] / steps[0] <= high)

    def read(self, names: Sequence[str], *, last: bool = False) -> Table:
        """The rows under these names, or only the last. Each must have a cell for every name."""
        self._check()
        rows = list(zip((number for number, _ in self.rows), self.cells, strict=True))
        for number, cells in rows[-1:] if last else rows:
            if len(cells) != len(names):
                raise InputError(
                    f"{self.source}, row {number}: {dict(self.rows)[number].strip()[:100]!r} has"
                    f" {len(cells)} cells in a table of {len(names)} columns, and could not be"
                    " read. If numbers have run together, widen their fields."
                )
        # The rows before the last may show which mark is the decimal one.
        rows = [row for row in rows[-_ROWS_COMPARED * last :] if len(row[1]) == len(names)]
        table = table_of_rows(self.source, names, rows)
        return table[np.array([-1])] if last else table

    def numbers(self, count: int = 0, *, last: bool = False) -> list[list[float]]:
        """The numbers of each row, or only of the last, without dates. `count` are expected."""
        rows = list(zip(self.rows, self.cells, strict=True))[-1 if last else 0 :]
        grouped = all(_WITH_COMMAS.fullmatch(line.strip()) for _, line in self.rows)
        if grouped and count != len(self.cells[-1]) and not self.header():
            raise InputError(
                f"{self.source}: {self.rows[-1][1].strip()!r} may be one number or several. Print"
                " decimal points, and spaces between numbers."
            )
        self._check()
        numbers: dict[int, list[float]] = {}
        for width in {len(cells) for _, cells in rows}:
            own = [(number, cells) for (number, _), cells in rows if len(cells) == width]
            table = table_of_rows(self.source, [str(at + 1) for at in range(width)], own)
            names = [
                name for name, cells in table.columns.items() if not cells.matching(_DATE).all()
            ]
            columns = np.array([finite(table, name) for name in names]).reshape(-1, len(own))
            numbers |= dict(zip(table.lines.tolist(), columns.T.tolist(), strict=True))
        return [numbers[line] for line in sorted(numbers)]

    def _check(self) -> None:
        """Refuse numbers that the text around them shows to be scaled, wrapped or cut off."""
        for number, line in self.above[-2:]:
            if _FACTOR.fullmatch(line) or _WRAPPED.fullmatch(line):
                raise InputError(
                    f"{self.source}, row {number}: {line.strip()!r} shows that the numbers under it"
                    " have a common scale factor or are wrapped. Print them in full, as with"
                    r" fprintf('%.17g\n', x)."
                )
        *above, cells = self.cells[-_ROWS_COMPARED:]
        if self.unfinished and above:
            short = len(above) > 1 and len(cells) < min(map(len, above))
            alike = [row[-1] for row in above if len(row) == len(cells)]
            if short or is_cut_off(cells[-1], alike):
                raise InputError(f"{self.source}, row {self.rows[-1][0]}: {cells[-1]!r} {CUT_OFF}")

    @cached_property
    def _layout(self) -> tuple[str, list[str]]:
        """The delimiter, and the rows without borders and with their cells set apart by it."""
        lines = [line.strip().strip("|").strip(" ").removesuffix(",") for _, line in self.rows]
        lines = [line.removesuffix(";") for line in lines]
        sample = lines[:_ROWS_COMPARED] + lines[-1:]
        for delimiter in ";|\t,":
            if not any(delimiter in line for line in sample):
                continue
            cells = (cell.strip() for line in sample for cell in split_cells(line, delimiter))
            counts = (_counts(cell) for cell in cells if " " in cell)
            several = any(numbers > 1 and not text for numbers, text in counts)
            if not (several or any(map(has_vector, sample))):
                return delimiter, lines
            words = [word for line in sample for word in line.split()]
            if delimiter != "," or not all(
                "," not in w or _WITH_COMMAS.fullmatch(w) for w in words
            ):
                lines = [line.replace(delimiter, " ").replace('"', "") for line in lines]
        # A date and its time of day are one cell, unless the heading has a word for each.
        if len(_WORD.findall(COMMENT_MARK.sub("", self.heading))) != len(spaced(lines[0]).split()):
            lines = [_DAY_AND_CLOCK.sub(r"\1T", line) if ":" in line else line for line in lines]
        return " ", [untouched(line) for line in lines]


def find_tables(source: str, text: str) -> tuple[list[PrintedTable], list[Line]]:
    """The tables of a text, and the lines that follow the last."""
    tables: list[PrintedTable] = []
    between: list[Line] = []
    previous = ""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        rows = tables[-1].rows if tables and all(_RULE.fullmatch(it) for _, it in between) else []
        if not (_is_row(line, previous) or (rows and _has_no_value(line, rows[-1][1]))):
            between.append((number, line))
        elif rows and (number == rows[-1][0] + 1 or _width(line) == _width(rows[-1][1])):
            rows += [*filter(_may_be_row, between), (number, line)]
            between = []
        else:
            # A column may well be headed `error`.
            lost = between and _has_no_value(between[-1][1], line) and "rror" not in between[-1][1]
            first = [between.pop()] if lost else []
            tables.append(PrintedTable(source, between, [*first, (number, line)]))
            between = []
        previous = previous if _RULE.fullmatch(line) else line
    for table in tables:
        # Some programs first say how many rows there are.
        count = table.rows[0][1].split()
        if len(table.rows) > 2 and count == [str(len(table.rows) - 1)] and table.widths[0] > 1:
            tables[tables.index(table)] = PrintedTable(source, table.above, table.rows[1:])
    if tables:
        tables[-1].unfinished = tables[-1].rows[-1][0] == len(lines)
    return tables, between


def named_parts(
    tables: Sequence[PrintedTable], wanted: Sequence[str], expected: Sequence[str]
) -> list[tuple[PrintedTable, list[str]]]:
    """The parts of the table whose header has all that is `wanted`, each with its names.

    A part follows a repeated header, or a remark across which the first column goes on.
    """
    parts: list[tuple[PrintedTable, list[str]]] = []
    names: list[str] = []
    stems = [key(name.partition("[")[0]) for name in wanted]
    for table in tables:
        above = key(" ".join(line for _, line in table.above[-_LINES_ABOVE:]))
        own = table.header(expected) if all(stem in above for stem in stems) else []
        if all(columns_of(name, own) for name in wanted):
            names = own
        elif not _is_next_part(table, [part for part, _ in parts[-2:]], names, len(wanted)):
            names = [] if len(names) in table.widths else names
            continue
        parts.append((table, names))
    return parts


def _is_next_part(
    table: PrintedTable, before: Sequence[PrintedTable], names: Sequence[str], wanted: int
) -> bool:
    """Whether rows belong under the `names` of the parts before them. Doubt is refused."""
    if len(names) not in table.widths:
        return False
    # A remark may happen to have a word for each column, and so look like a header.
    own = table.header()
    if len(own) == 1 and " " in bare(own[0]):
        own = []
    if own and (not table.continues(before) or any(matches(name, own) for name in names)):
        return False
    # After a single row there is no step to go by, but a curve's grid is checked later.
    unknown = sum(len(part.rows) for part in before) == 1 and wanted > 1
    if not (unknown or table.continues(before, evenly=bool(own))):
        raise unclear_rows(table)
    refuse_lost_rows(table)
    return True


def columns_of(name: str, header: Sequence[str]) -> list[str]:
    """The column that stands for a name, or those of its elements if it heads a vector."""
    element = re.compile(rf"{re.escape(name)}\[\d+\]", re.IGNORECASE)
    return matches(name, header) or list(filter(element.fullmatch, header))


def unclear_rows(table: PrintedTable) -> InputError:
    """The error for rows that may or may not belong to the table before them."""
    return InputError(
        f"{table.source}, row {table.rows[0][0]}: the rows under {table.heading.strip()[:80]!r}"
        " may or may not belong to the table above. Give each table a header."
    )


def refuse_lost_rows(table: PrintedTable) -> None:
    """Refuse a line between two parts of a table that may itself be a damaged row."""
    for number, line in filter(_may_be_row, table.above):
        raise InputError(
            f"{table.source}, row {number}: {line.strip()[:100]!r} lies among the rows of a table,"
            " and could not be read as one. If it is a remark, start it with #."
        )


def finite(table: Table, name: str) -> Floats:
    """A column's numbers. Any cell that is not a finite number is refused."""
    column = table.columns[name]
    overflowed = np.strings.find(column.text, "**") >= 0
    table.refuse(overflowed, name, "is not a number, as its field has overflowed. Widen it.")
    table.refuse(column.text != "", name, "is not a number.")
    table.refuse(~np.isfinite(column.numbers), name, "is not a finite number.")
    return column.numbers


def _counts(line: str) -> tuple[int, int]:
    """How many of a line's words start as numbers do, and how many are text. Dates are neither."""
    words = [word for word in _WORD.findall(spaced(line)) if not _DATE.fullmatch(word)]
    numbers = sum(NUMBER_START.match(word) is not None for word in words)
    return numbers, sum(not (NUMBER_START.match(it) or NO_VALUE.fullmatch(it)) for it in words)


def _width(line: str) -> int:
    return len(_WORD.findall(line))


def _is_row(line: str, previous: str) -> bool:
    """Whether a line is a row, perhaps a damaged one. `previous` is the line before it."""
    if NUMBER_START.match(line) and not _NOT_NUMERIC.search(line):
        return True
    if not (any(map(str.isdigit, line)) or _NOT_FINITE.search(line) or "**" in line):
        return False
    if "=" in line or is_comment(line) or _RULE.fullmatch(line) or _FACTOR.fullmatch(line):
        return False
    (numbers, text), words = _counts(line), _WORD.findall(spaced(line))
    if not text:
        return not all(map(_DATE.fullmatch, words))
    if parse_number(words[0]) is not None and _counts(" ".join(words[:2]))[0] == 2:
        return True
    if ": " in line or SUMMARY.fullmatch(key(words[0])):
        return False
    cells = re.split(r"[,;|\t]", line)
    if len(cells) > 1 and any(parse_number(cell.strip()) is not None for cell in cells):
        # A header may have numbers for names, as `time,1,2` has.
        return _counts(words[0])[1] == 0 or len(cells) == len(re.split(r"[,;|\t]", previous))
    if _counts(words[0])[1]:
        return text == 1 and numbers > 1 and len(words) == _width(previous)
    return text <= numbers and any(parse_number(word) is not None for word in words)


def _may_be_header(cells: Sequence[str], delimiter: str, row: str) -> bool:
    """Whether these words, which are as many as a `row` has cells, could name its columns."""
    if _RULE.fullmatch("".join(cells)) or any(cell.endswith("=") for cell in cells):
        return False
    if delimiter != " ":
        return True
    # A header may lack its first name only above R's quoted names of rows.
    unnamed = not cells[0] and not row.startswith('"')
    return not unnamed and all(parse_number(cell) is None for cell in cells)


def _may_be_row(line: Line) -> bool:
    text = line[1]
    if is_comment(text) or "=" in text:
        return False
    numbers, words = _counts(text)
    starts = parse_number("".join(text.split()[:1])) is not None
    return starts or numbers > words or _ASTERISKS.fullmatch(text) is not None


def _has_no_value(line: str, neighbour: str) -> bool:
    """Whether a line such as `*****` or `NA` is shaped like the row beside it, and so is a row."""
    words = _WORD.findall(line)
    if _ASTERISKS.fullmatch(line) and len(line.rstrip()) == len(neighbour.rstrip()):
        return True
    empty = (NO_VALUE.fullmatch(word) and word.strip("-–—.") for word in words)
    return all(empty) and len(words) == _width(neighbour) and max(map(len, words)) <= _WIDEST_FIELD
