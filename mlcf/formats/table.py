"""A table as it was read: its columns, its size limits, and the fill values in its cells."""

from __future__ import annotations

import contextlib
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Floats, Integers, Mask
from mlcf.core.wording import listing
from mlcf.formats.cells import DOUBTFUL, Column
from mlcf.formats.names import matches, suggestion

LIMITS = {
    "bytes": 2_000_000_000,
    "rows": 5_000_000,
    "columns": 50_000,
    "cells": 100_000_000,
    "levels": 50,
    "values (points × levels × outputs)": 200_000_000,
}

FORMATS = "CSV, text, xlsx, netCDF, npz or mat"

NONE = "none"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError),
    *(LookupError, ValueError, RuntimeError, TypeError),
)
_DECLARED = re.compile(
    r"(?:(?:missing|fill|no_? ?data)[ _]?values?\s*[:=]?|(?:missing|_?fill|no_?data)\s*=)\s*"
    r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)(?![\w.]|\s+of\b)",
    re.IGNORECASE,
)
# The ends of integers and of floats, netCDF's defaults, and the fill value of well logs.
_LIMITS = np.array(
    [999.25, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1, 2**63, 9.96921e36, 3.402823e38]
)
_LARGEST = 1e300
# How many of the smallest and the largest values of a column are looked at.
_ENDS = 4
# A value is far from the others beyond so many times their range.
_FAR = 3


def check_size(source: str, what: str, count: int) -> None:
    """Refuse a count that is beyond its limit, before the table fills the memory."""
    if count > LIMITS[what]:
        raise InputError(
            f"{source} has more than {LIMITS[what]:,} {what}, which is the limit. "
            "Make the table smaller, or pass arrays to mlcf.estimate in Python."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_size(source, "rows", rows)
    check_size(source, "columns", columns)
    check_size(source, "cells", rows * columns)


@contextlib.contextmanager
def refusing_damage(problem: str, fix: str, *others: type[Exception]) -> Iterator[None]:
    """Explain what the readers of archives and arrays raise on a damaged or foreign file."""
    faults: tuple[type[Exception], ...] = (*_DAMAGE, *others)
    try:
        yield
    except InputError:
        raise
    except faults as error:
        raise InputError(f"{problem} ({error}). {fix}") from None


@dataclass(frozen=True)
class Reading:
    """How to read a file.

    expected     names that its header should have.
    inputs       those of them that are inputs, in their stated order.
    level_names  the campaign's, which may be part of the name of a sheet or an array.
    grids        the names of curves' grids, which a file of arrays may hold once for all runs.
    unnamed      the names of the columns of a text file that has no header.
    """

    expected: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    inputs: Sequence[str] = ()
    level_names: Sequence[str] = ()
    grids: Sequence[str] = ()
    unnamed: Sequence[str] = ()


@dataclass(frozen=True)
class Dialect:
    """How a text table is written."""

    delimiter: str = ","
    decimal: str = "."


@dataclass(frozen=True)
class Table:
    """lines     each row's number in its file, as an editor or a spreadsheet shows it.
    files     which of `sources` each row is from.
    notes     what was assumed or skipped, in sentences.
    warnings  the same, where another reading would give another result.
    preamble  the lines above the header of a text file.
    """

    columns: dict[str, Column]
    lines: Integers
    files: Integers
    sources: tuple[str, ...]
    notes: list[str] = field(default_factory=list)
    dialect: Dialect = field(default_factory=Dialect)
    warnings: list[str] = field(default_factory=list)
    preamble: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: str, columns: dict[str, Column], lines: Integers) -> Table:
        return cls(columns, lines, np.zeros(len(lines), dtype=np.int64), (source,))

    @classmethod
    def join(cls, parts: Sequence[Table]) -> Table:
        """One table under another. Columns go by name, and are empty where a part lacks them."""
        if len(parts) == 1:
            return parts[0]
        pieces: dict[str, dict[int, Column]] = {}
        for index, part in enumerate(parts):
            others = [name for name in pieces if name not in part.columns]
            for name, column in part.columns.items():
                same = [] if name in pieces else matches(name, others)
                known = others.pop(others.index(same[0])) if same else name
                pieces.setdefault(known, {})[index] = column
        columns = {
            name: Column.join(
                [found.get(i) or Column.empty(len(part)) for i, part in enumerate(parts)]
            )
            for name, found in pieces.items()
        }
        sources = tuple(dict.fromkeys(source for part in parts for source in part.sources))
        files = [np.array(list(map(sources.index, part.sources)))[part.files] for part in parts]
        lines = np.concatenate([part.lines for part in parts])
        notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        return replace(
            cls(columns, lines, np.concatenate(files), sources, notes, parts[0].dialect),
            warnings=list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
            preamble=[line for part in parts for line in part.preamble],
        )

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Integers | Mask) -> Table:
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], files=self.files[rows])

    def with_columns(self, columns: dict[str, Column]) -> Table:
        return replace(self, columns=self.columns | columns)

    def without_columns(self, names: Collection[str]) -> Table:
        return replace(self, columns={n: it for n, it in self.columns.items() if n not in names})

    @property
    def source(self) -> str:
        return listing(self.sources)

    def find(self, wanted: str, taken: Iterable[str] = ()) -> str | None:
        """The column that stands for `wanted`, among those not taken."""
        taken = set(taken)
        found = matches(wanted, [name for name in self.columns if name not in taken])
        if len(found) > 1:
            raise InputError(
                f"{self.source}: the columns {found[0]!r} and {found[1]!r} could both be "
                f"{wanted!r}. Rename or remove one."
            )
        return found[0] if found else None

    def require(self, wanted: Sequence[str], role: str) -> list[str]:
        """The column of each name, no two the same."""
        taken = {name for name in wanted if name in self.columns}
        found = []
        for name in wanted:
            column = name if name in self.columns else self.find(name, taken)
            if column is None:
                free = [other for other in self.columns if other not in taken]
                raise InputError(
                    f"{self.source} has no column for the {role} {name!r}."
                    f"{suggestion(name, free)} Its columns are: {listing(self.columns)}."
                )
            taken.add(column)
            found.append(column)
        return found

    def place(self, row: int) -> str:
        return f"{self.sources[self.files[row]]}, row {self.lines[row]}"

    def places(self, rows: Integers | Mask) -> str:
        """`rows 3, 8`, for a message."""
        lines, files = self.lines[rows], self.files[rows]
        named = [f" of {source}" if len(self.sources) > 1 else "" for source in self.sources]
        found = listing(f"{line}{named[file]}" for line, file in zip(lines, files, strict=True))
        return f"row{'s' * (len(lines) > 1)} {found}"

    def refuse(self, wrong: Mask, name: str, problem: str) -> None:
        """Stop at the first wrong cell of a column, if there is one."""
        if not wrong.any():
            return
        row, more = int(wrong.argmax()), int(wrong.sum()) - 1
        cell = self.columns[name].cell(row)
        shown = repr(cell[:60]) if cell else "an empty or NaN cell"
        raise InputError(
            f"{self.place(row)}, column {name!r}: {shown} "
            f"{problem}" + (f" The same goes for {more:,} more of its cells." if more else "")
        )

    def numbers(self, name: str, *, required: bool = True) -> Floats:
        """A column of numbers. Unless they are required, missing ones are NaN."""
        column = self.columns[name]
        known = np.isfinite(column.numbers)
        if known.all():
            return column.numbers
        self.refuse(
            column.matching(DOUBTFUL),
            name,
            "may have a decimal mark or a thousands separator. Say which is the decimal mark, "
            "with --decimal point or --decimal comma.",
        )
        if required:
            self.refuse(~known, name, "is not a finite number. Correct it, or remove the row.")
        self.refuse(
            ~known & ~column.missing,
            name,
            "is not a number. Correct it, or leave the cell empty if the run failed.",
        )
        return np.where(known, column.numbers, np.nan)

    def matrix(self, names: Sequence[str], *, required: bool = True) -> Floats:
        return np.column_stack([self.numbers(name, required=required) for name in names])


def without_fill_values(
    table: Table, names: Sequence[str], stated: Sequence[str]
) -> tuple[Floats, list[str]]:
    """The columns' numbers with NaN for each fill value, and warnings on what was assumed.

    A number is taken for one if it looks like one and lies far from the column's other numbers.
    With `stated` fill values, nothing is guessed.
    """
    values = table.matrix(names, required=False)
    declared = [it for line in table.preamble for it in _DECLARED.findall(line)]
    for number in [_number(text) for text in stated or declared if text.lower() != NONE]:
        # A file of single precision has the nearest such number.
        with np.errstate(over="ignore"):
            found = (values == number) | (values == float(np.float32(number)))
        if found.any():
            table.notes.append(f"Taken as no value: {number:g}, in {table.places(found.any(1))}.")
        values[found] = np.nan
    warnings: list[str] = []
    for name, column in zip(() if stated else names, values.T, strict=False):
        sure, doubtful = _suspects(column)
        for number in sure:
            warnings.append(
                Diagnostic(
                    "fill-value",
                    f"{name} is {number:.10g} in {table.places(column == number)}. That looks like"
                    " a fill value, and is taken as missing. If it is a real result, add"
                    " --missing none.",
                )
            )
            column[column == number] = np.nan
        warnings += [
            Diagnostic(
                "fill-value",
                f"{name} is exactly {number:.10g} in {table.places(column == number)}, unlike its"
                " other values. That is taken as a real result. If it is a fill value for a"
                f" failed run, add --missing={number!r}; if not, --missing none.",
            )
            for number in doubtful
        ]
    return values, warnings


def refuse_fill_values(table: Table, inputs: Sequence[str], way_out: str = "") -> None:
    """Refuse a fill value among the inputs, as a run cannot do without one of them."""
    for name in inputs:
        column = table.columns[name].numbers
        table.refuse(
            np.isin(column, _suspects(column)[0]),
            name,
            "looks like a fill value, and a run needs all its inputs. Correct it, or remove the "
            f"row.{way_out}",
        )


def _suspects(column: Floats) -> tuple[list[float], list[float]]:
    """The values that are almost surely fill values, and those that may be."""
    distinct, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    ends = np.unique(np.append(distinct[:_ENDS], distinct[-_ENDS:])).tolist()
    typical = [number for number in ends if _is_typical(number)]
    others = distinct[~np.isin(distinct, typical)]
    if not len(others):
        return [], []
    sure = [number for number in typical if _is_beyond(number, others)]
    # Zero or a large loss is a real output, and so may be a count of 99.
    sure = [it for it in sure if it < 0 or (it > 1000 and (len(others) > 2 or _is_nines(it)))]
    doubtful = []
    # Among results with many digits, a round one is no coincidence.
    precise = len(others) > 4 and np.mean(others != others.round()) > 0.5
    for number in {*ends, *distinct[np.isin(distinct, (-999, -9999, 9999))].tolist()} - {*sure}:
        rest = others[others != number]
        if _is_typical(number):
            odd = precise or _is_beyond(number, rest)
        else:
            repeated = counts[distinct == number][0] > 1 and number == round(number)
            far = precise and (repeated or number in (0, -1)) and _is_far(number, rest)
            odd = far or (precise and number == -1 and rest.min() >= 0)
        if odd:
            doubtful.append(number)
    return sure, sorted(doubtful)


def _is_typical(number: float) -> bool:
    size = abs(number)
    if size < 99:
        return False
    power = re.fullmatch(r"1\.0+e\+\d+", f"{size:.6e}") and size >= (1e6 if number < 0 else 1e9)
    # Large limits are often printed with six digits.
    limit = np.abs(size - _LIMITS) <= np.where(_LIMITS > 1e9, 5e-6 * _LIMITS, 0)
    return bool(power or _is_nines(size) or size in (7777, 8888) or limit.any() or size > _LARGEST)


def _is_nines(size: float) -> bool:
    """99, 999.9, 9999 or 9.99e33, but not 99.9, which may be a percentage."""
    digits, _, exponent = f"{size:.6e}".partition("e")
    nines = digits.replace(".", "").rstrip("0")
    whole = len(nines) > int(exponent) and (size == 99 or size > 100)
    long = f"{size:.15g}".strip("9.") == "" and size > 100
    return long or (set(nines) == {"9"} and (whole or (size > 1e9 and len(nines) > 1)))


def _is_far(number: float, others: Floats) -> bool:
    low, high = float(others.min()), float(others.max())
    return max(low - number, number - high) > _FAR * (high - low)


def _is_beyond(number: float, others: Floats) -> bool:
    """Tell whether a number has another sign than the others, or is far off and of another size."""
    sizes = np.abs(others)
    other_size = not sizes.min() / 2 <= abs(number) <= 2 * float(sizes.max())
    opposite = others.min() >= 0 if number < 0 else others.max() <= 0
    return bool(opposite or (other_size and _is_far(number, others)))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--missing {text}: give a number, as in --missing=-9999, or {NONE}."
        ) from None
