"""Which row of a text file or a sheet is the header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mlcf.core.errors import InputError
from mlcf.formats.cells import NO_VALUE
from mlcf.formats.names import LABELS, bare, clean, is_identifier, key
from mlcf.formats.table import Reading

HEADER_WITHIN = 200  # lines
NUMBER_START = re.compile(r"\s*['=\"(]*[-+−]?[.,]?\d")
# Of NumPy, R and OpenFOAM; of MATLAB, COMSOL and Dakota; of C; of Fortran; and of Abaqus.
COMMENT_MARK = re.compile(r"\s*(#+!?|%+|//+|!+|\*\*(?=\s*$|\s*[^\W\d]))")

_ROWS_COMPARED = 5
_NAME = re.compile(r"\s*(?![(\[]).*[^\W\d_]", re.DOTALL)


class Merit(NamedTuple):
    """How much a row looks like the header. Merits compare field by field."""

    known_names: int
    as_wide_as_the_runs: bool
    has_no_numbers: bool
    uncommented: bool
    numbers_the_runs: bool
    # Of several comments, the header is the last.
    comment_position: int


def header_merits(
    rows: Sequence[Sequence[str]], reading: Reading, commented: Sequence[bool] | None = None
) -> Iterator[tuple[Merit, int]]:
    """Each row that could be the header: its merit, and its position."""
    expected, labels = set(map(key, reading.expected)), set(map(key, (*LABELS, "lp__")))
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    commented = commented or [bool(cells) and is_comment(cells[0]) for cells in filled]
    numeric = [any(map(NUMBER_START.match, cells)) for cells in filled]
    runs = [index for index in range(len(rows)) if numeric[index] and not commented[index]]
    for index, cells in enumerate(filled):
        named = any(_NAME.match(cell) and not NUMBER_START.match(cell) for cell in cells)
        if len(cells) < 2 or not named:
            continue
        below = [row for row in runs if row > index][:_ROWS_COMPARED]
        fits = any(
            len(cells) == len(filled[it]) or len(rows[index]) == len(rows[it]) for it in below
        )
        comment = commented[index]
        # A comment may be a sentence that mentions the inputs, or a word such as level.
        known = expected if comment and expected else expected | labels
        names = {key(form) for cell in map(clean, cells) for form in (cell, bare(cell))}
        hits = len(known & names) * (fits or not comment)
        counts = fits and not comment and any(map(is_identifier, cells))
        yield Merit(hits, fits, not numeric[index], not comment, counts, index * comment), index


def first_header(source: str, rows: Sequence[Sequence[str]], best: int) -> int:
    """The best header may be that of an appended file, and no run above it may be lost."""
    names = {key(cell) for cell in map(clean, rows[best]) if cell}
    start = best
    for index in reversed(range(best)):
        cells = [cell for cell in map(clean, rows[index]) if cell]
        numbers = sum(NUMBER_START.match(cell) is not None for cell in cells)
        if not numbers and len(names & set(map(key, cells))) >= 2 and has_run(rows[index:start]):
            start = index
    for index, row in enumerate(rows[:start]):
        if len(row) == len(rows[start]) and has_run([row]):
            raise InputError(
                f"{source}, row {index + 1}: this looks like a run, but the header is below it, "
                f"in row {start + 1}. Move the header to the top, or remove the row."
            )
    return start


def has_run(rows: Iterable[Sequence[str]]) -> bool:
    """Whether any row is mostly numbers."""
    filled = ([cell for cell in row if cell.strip()] for row in rows)
    return any(
        sum(NUMBER_START.match(cell) is not None for cell in cells) > max(len(cells) / 2, 1)
        for cells in filled
        if cells and not is_comment(cells[0])
    )


def is_comment(text: str) -> bool:
    mark = COMMENT_MARK.match(text)
    return mark is not None and not (mark[1] == "#" and NO_VALUE.match(text.lstrip()))
