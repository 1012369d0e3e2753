"""The header of a text file: its line, its names, and the delimiter of the rows under it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from mlcf.core.errors import InputError
from mlcf.formats.cells import NO_VALUE
from mlcf.formats.header import (
    COMMENT_MARK,
    NUMBER_START,
    first_header,
    has_run,
    header_merits,
    is_comment,
)
from mlcf.formats.names import LABELS, is_identifier, listing, matches
from mlcf.formats.table import Reading
from mlcf.formats.text.legends import legend, numbered_names
from mlcf.formats.text.spacing import has_vector, name_splits, spaced

_DELIMITERS = ",;\t| "
# Marks that are taken off a header, though a row that starts with one is no comment.
_LEAD = re.compile(
    r"\s*(?:[*$;]+ |-- )?\s*"
    r"(?:(?i:columns?|fields|variables|(?:column )?names|header)\s*[:=]|FIELDS )?"
)
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eEdD][-+]?\d+)?\s*")
_RUNS_COMPARED = 20


@dataclass(frozen=True)
class Header:
    """index   of its line, from 0.
    runs    the first lines under it that have numbers.
    legend  the names that comments give to its codes.
    """

    index: int
    delimiter: str
    runs: Sequence[str]
    names: list[str] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)


def find_header(source: str, head: list[str], reading: Reading) -> Header:
    """Every line is tried with every delimiter, and the most header-like reading wins."""
    if alone := _one_column(head):
        return alone
    commented = list(map(is_comment, head))
    vectors = any(has_vector(line) and NUMBER_START.match(line) for line in head)
    readings = []
    for rank, delimiter in enumerate(_DELIMITERS):
        if not any(delimiter in line for line in head) or (vectors and delimiter == "\t"):
            continue
        headers = list(_each_line(head, delimiter, reading))
        for merit, index in header_merits([it.names for it in headers], reading, commented):
            plain = delimiter in head[index].strip()
            readings.append(((merit, plain, -rank, len(headers[index].names), -index), headers))
    if not readings:
        problem = "has no header" if any(map(str.strip, head)) else "is empty"
        raise InputError(
            f"{source} {problem}. A table starts with a row of names: level, each input, and the "
            "outputs. One row follows for each run."
        )
    (*_, position), headers = max(readings, key=lambda it: it[0])
    rows = [
        ["#"] if comment and any(map(NUMBER_START.match, it.names)) else it.names
        for it, comment in zip(headers, commented, strict=True)
    ]
    rows[-position] = headers[-position].names
    header = headers[first_header(source, rows, -position)]
    widths = {len(_split(run, " ")) for run in header.runs}
    if header.delimiter == " " and widths and max(widths) < len(header.names):
        _refuse_wide(source, header, max(widths))
    return header


def header_cells(line: str, header: Header) -> list[str]:
    """The line's names, split so that there is one for each cell of the runs, if they can be."""
    mark = COMMENT_MARK.match(line) if is_comment(line) else None
    lead = _LEAD.match(line, mark.end() if mark else 0)
    blank = len(line[: lead.end()].rstrip()) if lead and line[:1] != header.delimiter else 0
    # Spaces keep each name above its column.
    text = " " * blank + line[blank:].rstrip("\r\n") if blank else line
    if mark:
        text = re.sub(r"^( *)\t", r"\1 ", text)
    names = _split(text, header.delimiter)
    runs = [_split(run, header.delimiter) for run in header.runs]
    if not (runs and names) or len(names) in map(len, runs):
        return names
    widest = max(range(len(runs)), key=lambda index: len(runs[index]))
    cells, run = runs[widest], header.runs[widest]
    if 2 * sum(_NUMBER.fullmatch(cell) is not None for cell in cells) < len(cells):
        return names
    if has_vector(run):
        text = text.replace("(", " ").replace(")", " ")
    # NumPy's savetxt writes the header as it was typed, whatever separates the numbers.
    splits = [_split(text, other) for other in _DELIMITERS]
    for split in (*splits, *name_splits(text, run)):
        if len(split) == len(cells) and all(split):
            return [name.strip() for name in split]
    return ["", *names] if _has_row_names(names, runs, run) else names


def _each_line(head: Sequence[str], delimiter: str, reading: Reading) -> Iterator[Header]:
    """Each line as the header that it would be."""
    rows = [["#"] if is_comment(line) else _split(line, delimiter) for line in head]
    numeric = [index for index, row in enumerate(rows) if any(map(NUMBER_START.match, row))]
    comments: list[str] = []
    for index, line in enumerate(head):
        if has_run([rows[index]]) or not line.strip():
            yield Header(index, delimiter, (), rows[index])
            continue
        runs = [head[it] for it in numeric if it > index][:_RUNS_COMPARED]
        header = Header(index, delimiter, runs)
        names = header_cells(line, header)
        found = legend(names, comments, reading)
        if is_comment(line):
            comments.append(COMMENT_MARK.sub("", line, count=1))
            listed = numbered_names(comments) if index + 1 in numeric else []
            known = not reading.inputs or any(matches(it, listed) for it in reading.expected)
            if len(listed) > 1 and known and len(listed) == len(rows[index + 1]):
                names = listed
        yield replace(header, names=[found.get(name, name) for name in names], legend=found)


def _one_column(head: Sequence[str]) -> Header | None:
    """A name, and under it one number on each line."""
    values = [index for index, line in enumerate(head) if _NUMBER.fullmatch(line)]
    above = [index for index in range(values[0] if values else 0) if _is_name(head[index])]
    if not above or any(_is_name(it) and not is_comment(it) for it in head[values[0] :]):
        return None
    name = COMMENT_MARK.sub("", head[above[-1]], count=1).strip().strip('"')
    if any(head[index].count(",") > 1 for index in values):
        return None
    commas = any("," in head[index] for index in values)
    if commas and (re.search(r"[,\s]", name) or any("." in head[index] for index in values)):
        return None
    return Header(above[-1], ";", (), [name])


def _is_name(line: str) -> bool:
    text = COMMENT_MARK.sub("", line, count=1).strip().strip('"')
    return bool(text) and not (_NUMBER.fullmatch(text) or NO_VALUE.fullmatch(text))


def _has_row_names(names: Sequence[str], runs: Sequence[Sequence[str]], run: str) -> bool:
    """R's write.table starts each row with its name, for which the header has no cell."""
    first = [cells[0] for cells in runs]
    if {len(cells) for cells in runs} != {len(names) + 1} or len(set(first)) < len(first):
        return False
    counted = first == [str(number + 1) for number in range(len(first))] and len(first) > 2
    numbering = is_identifier(names[0]) or matches(names[0], LABELS[1:])
    return run.lstrip().startswith('"') or (counted and not numbering)


def _refuse_wide(source: str, header: Header, width: int) -> None:
    raise InputError(
        f"{source}, row {header.index + 1}: the header has {len(header.names)} words "
        f"({listing(header.names)}), and the rows under it have {width} cells. If a name has "
        "spaces, put it in double quotes. If a column is empty, fill it with NaN."
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        text = spaced(line) if delimiter == " " else line
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
