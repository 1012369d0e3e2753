"""Which row of a text file or a sheet is the header, and how it splits into names."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import NamedTuple

from mlcf.core.errors import InputError
from mlcf.core.wording import listing
from mlcf.formats.cells import NO_VALUE, untouched
from mlcf.formats.names import LABELS, bare, clean, is_identifier, key, matches
from mlcf.formats.table import Reading

HEADER_WITHIN = 200  # lines
NUMBER_START = re.compile(r"\s*['=\"(]*[-+−]?[.,]?\d")
# Of NumPy, R and OpenFOAM; of MATLAB, COMSOL and Dakota; of C; of Fortran; and of Abaqus.
COMMENT_MARK = re.compile(r"\s*(#+!?|%+|//+|!+|\*\*(?=\s*$|\s*[^\W\d]))")

_ROWS_COMPARED = 5
_NAME = re.compile(r"\s*(?![(\[]).*[^\W\d_]", re.DOTALL)

_DELIMITERS = ",;\t| "
# Marks that are taken off a header, though a row that starts with one is no comment.
_LEAD = re.compile(
    r"\s*(?:[*$;]+ |-- )?\s*"
    r"(?:(?i:columns?|fields|variables|(?:column )?names|header)\s*[:=]|FIELDS )?"
)
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eEdD][-+]?\d+)?\s*")
_RUNS_COMPARED = 20

_COLUMN_NUMBER = re.compile(
    r"(?:^|(?<=[\s,;]))(?:col(?:umn)?\.?\s*)?[\[($]?(\d+)(?:[\])]?\s*[:=]|[\]).](?!\d)|\s+-\s)"
    r"|^\s*(?:col(?:umn)?\.?\s*)?(\d+)\s",
    re.IGNORECASE,
)

_ELEMENT = r"(?:[-+]?\.?\d[-+.\w]*|-?nan|-?inf)"
_VECTOR = re.compile(rf"(?<!\w)[(\[{{]\s*{_ELEMENT}(?:[\s,;]+{_ELEMENT})+\s*[)\]}}]")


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
    """Tell whether a line is a comment. A spreadsheet's `#N/A` is not."""
    mark = COMMENT_MARK.match(text)
    return mark is not None and not (mark[1] == "#" and NO_VALUE.match(text.lstrip()))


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
        headers = list(line_headers(head, delimiter, reading))
        for merit, index in header_merits([it.names for it in headers], reading, commented):
            plain = delimiter in head[index].strip()
            readings.append(((merit, plain, -rank, len(headers[index].names), -index), headers))
    if not readings:
        if unnamed := _without_header(head, reading.unnamed):
            return unnamed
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
    widths = {len(split_cells(run, " ")) for run in header.runs}
    if header.delimiter == " " and widths and max(widths) < len(header.names):
        raise InputError(
            f"{source}, row {header.index + 1}: the header has {len(header.names)} words "
            f"({listing(header.names)}), and the rows under it have {max(widths)} cells. If a name "
            "has spaces, put it in double quotes. If a column is empty, fill it with NaN."
        )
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
    names = split_cells(text, header.delimiter)
    runs = [split_cells(run, header.delimiter) for run in header.runs]
    if not (runs and names) or len(names) in map(len, runs):
        return names
    widest = max(range(len(runs)), key=lambda index: len(runs[index]))
    cells, run = runs[widest], header.runs[widest]
    if 2 * sum(_NUMBER.fullmatch(cell) is not None for cell in cells) < len(cells):
        return names
    if has_vector(run):
        text = text.replace("(", " ").replace(")", " ")
    # NumPy's savetxt writes the header as it was typed, whatever separates the numbers.
    splits = [split_cells(text, other) for other in _DELIMITERS]
    splits += name_splits(text, run)
    for split in (*splits, *(_with_elements(it, run) for it in splits if has_vector(run))):
        if len(split) == len(cells) and all(split):
            return [name.strip() for name in split]
    return ["", *names] if _has_row_names(names, runs, run) else names


def line_headers(head: Sequence[str], delimiter: str, reading: Reading) -> Iterator[Header]:
    """Each line as the header that it would be."""
    rows = [["#"] if is_comment(line) else split_cells(line, delimiter) for line in head]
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


def _without_header(head: Sequence[str], names: Sequence[str]) -> Header | None:
    """The header of a file that has none, if the user has given a name for each of its columns."""
    runs = [line for line in head if line.strip() and not is_comment(line)][:_RUNS_COMPARED]
    for delimiter in ";\t| ," if runs and names else ():
        if len(split_cells(runs[0], delimiter)) == len(names) and (
            len(names) > 1 or _NUMBER.fullmatch(runs[0]) or NO_VALUE.fullmatch(runs[0].strip())
        ):
            return Header(-1, delimiter, runs, list(names))
    return None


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


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    try:
        text = spaced(line) if delimiter == " " else line
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def legend(codes: Sequence[str], comments: Sequence[str], reading: Reading) -> dict[str, str]:
    """The name that a comment gives each code of the header, as Ansys's `P1 - load [N]` does.

    Comments often describe columns in this way too, so they count only if they supply a name that
    is expected and that the header lacks.
    """
    lacking = [name for name in reading.expected if not matches(name, codes)]
    kept = {code for name in reading.expected for code in matches(name, codes)}
    if not (lacking and comments and any(codes)):
        return {}
    any_code = "|".join(re.escape(code) for code in codes if code)
    entry = re.compile(rf"(?<!\w)({any_code})(?:\s*(?:->|=>|[:=])|\s+[-–]\s)")
    names: dict[str, str] = {}
    for comment in comments:
        _, *pieces = entry.split(comment)
        names |= dict(zip(pieces[::2], map(_trimmed, pieces[1::2]), strict=True))
    names = {code: name for code, name in names.items() if name and code not in kept}
    return names if any(matches(name, names.values()) for name in lacking) else {}


def numbered_names(comments: Sequence[str]) -> list[str]:
    """The names in a list such as `1:load 2:sag`, or `column 1: load` with a line for each."""
    names: list[str] = []
    first = 1
    for comment in comments:
        _, *pieces = _COLUMN_NUMBER.split(comment)
        for inline, leading, name in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            number = int((inline or leading)[:9])
            if number == first + len(names):
                names.append(_trimmed(name))
            elif number in (0, 1):
                first, names = number, [_trimmed(name)]
    return names


def _trimmed(name: str) -> str:
    return name.strip(' \t\r\n,;|"')


def spaced(line: str) -> str:
    """A row for the CSV reader. OpenFOAM's vector `(1 2 3)` is three cells."""
    line = line.strip().replace("\t", " ")
    if not has_vector(line):
        return line
    line = _VECTOR.sub(lambda vector: re.sub("[,;]", " ", vector[0]), line)
    return " ".join(re.sub(r"[()\[\]{}]", " ", line).split())


def has_vector(line: str) -> bool:
    """Whether the line has several numbers in one pair of brackets."""
    opened, closed = (sum(map(line.count, brackets)) for brackets in ("([{", ")]}"))
    return 0 < opened == closed and _VECTOR.search(line) is not None


def _with_elements(names: Sequence[str], run: str) -> list[str]:
    """The names with `f[1]`, `f[2]` for one that stands above a vector; or none if they differ."""
    groups = re.findall(rf"{_VECTOR.pattern}|[^\s,;]+", run)
    if len(groups) != len(names):
        return []
    sizes = [len(spaced(group).split()) for group in groups]
    return [
        f"{name}[{index + 1}]" if size > 1 else name
        for name, size in zip(names, sizes, strict=True)
        for index in range(size)
    ]


def name_splits(line: str, run: str) -> Iterator[list[str]]:
    """Ways to split a header whose names may have spaces. `run` is a row under it."""
    text = line.strip()
    yield re.split(r"\s*\t\s*", text)
    yield re.split(r"\s*\t\s*|\s{2,}", text)
    # Fluent puts a list of quoted names in brackets.
    yield re.findall(r'"([^"]*)"', text)
    # A unit belongs to the word before it: `a (m) b (W)`.
    yield re.findall(r"[^\s(\[]+(?:\s*(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]))*", text)
    # COMSOL leaves only one space after a long name, which then ends in its unit.
    yield re.split(r"\s{2,}|(?<=[)\]]) (?=[^\s(\[])", text)
    words, cells = _spans(line), _spans(run)
    for edge, cuts in enumerate(([it[0] for it in cells[1:]], [it[1] for it in cells[:-1]])):
        if set(cuts) <= {word[edge] for word in words}:
            yield [line[a:b].strip() for a, b in pairwise([0, *cuts, len(line)])]


def placed(
    line: str, cells: list[str], names: Sequence[str], runs: Sequence[str], reading: Reading
) -> list[str]:
    """The cells of a row that has too few, each under its name. `runs` are rows of the file.

    If the spacing does not show which are empty, no output is taken from the row.
    """
    if len(single := line.rstrip("\r\n").split(" ")) == len(names):
        return single
    if len(apart := untouched(spaced(line)).split()) == len(names):
        return apart
    # Only a remark is left out.
    ends = [run.split()[len(cells) :] for run in runs if len(run.split()) == len(names)]
    if ends and not any(NUMBER_START.match(it) or NO_VALUE.fullmatch(it) for it in chain(*ends)):
        return cells
    full = [spans for spans in map(_spans, runs) if len(spans) == len(names)]
    for edge in (0, 1):
        edges = {tuple(span[edge] for span in spans) for spans in full}
        found = {span[edge]: line[slice(*span)] for span in _spans(line)}
        if len(edges) == 1 and len(full) > 1 and set(found) <= set(columns := edges.pop()):
            return [found.get(column, "") for column in columns]
    kept = {it for name in (*reading.inputs, *LABELS) for it in matches(name, names)}
    last = max((index for index, name in enumerate(names) if name in kept), default=0)
    return cells[: last + 1]


def _spans(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in re.finditer(r"\S+", line)]
