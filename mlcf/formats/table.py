"""A table as it was read: named columns, and where in which file each row stands."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Mask
from mlcf.formats.cells import DOUBTFUL, Column
from mlcf.formats.names import listing, matches, suggestion

FORMATS = "CSV, text, xlsx, netCDF, npz or mat"


@dataclass(frozen=True)
class Reading:
    """How to read a file.

    expected     names that its header should have.
    inputs       those of them that are inputs, in their stated order.
    level_names  the campaign's, which may be part of the name of a sheet or an array.
    grids        the names of curves' grids, which a file of arrays may hold once for all runs.
    """

    expected: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    inputs: Sequence[str] = ()
    level_names: Sequence[str] = ()
    grids: Sequence[str] = ()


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
