"""From the text of cells to numbers, whichever decimal mark and exponent they are written with."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import Floats, Integers, Mask
from mlcf.formats.names import clean

Words = NDArray[Any]

# Fortran writes 1.0D-3, and drops the letter from an exponent of three digits: 1.0-100.
NUMBER = re.compile(
    r"[+-]?(?:\d*\.\d+[+-]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][+-]?\d+)?)", re.ASCII
)
CUT_OFF = (
    "has no line end and is shorter than the text before it suggests, so it seems to be cut off."
    " If it is whole, end the last line with a newline."
)
# `1,234` and `1.234` may have a decimal mark or a thousands separator.
DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# What programs and spreadsheets write in place of a number that they could not compute.
NO_VALUE = re.compile(
    r"[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|na|n/a|n\.a\.|<na>|null|none|nil|missing|\\n"
    r"|fail(ed|ure)?|error|crash(ed)?|timeout|[-–—.?]+|\*+|#[\w/]+[!?]|#n/[av]|#nv|err:\d+",
    re.IGNORECASE,
)
# What netCDF puts in a cell that was never written.
_UNWRITTEN = 9.969209968386869e36
# So many numbers with the same count of decimals have a fixed format.
_MANY_ALIKE = 19
_WORDS = np.dtypes.StringDType()
# The minus sign, and the full-width forms of East Asian keyboards.
_ASCII = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PYTHON = str.maketrans(",dD", ".ee")
_OTHER = {".": ",", ",": "."}
_TOUCHING = re.compile(r"(?<=\d)(?=[-+]\d*\.\d)")
_SHAPE = re.compile(r"[-+]?\d*(?:[.,](\d*))?(?:[edq][-+]?(\d+))?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


def parse_number(text: str) -> float | None:
    """The number that all of the text spells with a decimal point, which may be NaN or infinite."""
    if NUMBER.fullmatch(text):
        return float(re.sub(r"[dDqQ]|(?<=\d)(?=[+-])", "e", text))
    return float(text) if re.fullmatch(r"(?i)[+-]?(nan|inf(inity)?)", text) else None


def untouched(line: str) -> str:
    """The line with a space where a sign shows that two numbers touch, as in `1.50-100.25`."""
    return _TOUCHING.sub(" ", line)


def is_cut_off(cell: str, above: Sequence[str]) -> bool:
    """Whether a number that ends a text without a line end lacks what those above it all have."""
    last, *shapes = (_SHAPE.fullmatch(text.strip()) for text in (cell, *above))
    found = [shape for shape in shapes if shape]
    if not (last and found) or len(found) < len(above):
        return False
    if all(shape[1] and shape[2] for shape in found):
        return len(last[2] or "") < min(len(shape[2]) for shape in found)
    if last[2] or len(found) < 2:
        return False
    own, decimals = len(last[1] or ""), [shape[1] or "" for shape in found]
    # A spreadsheet drops the zeros that end a number, and a fixed format keeps them.
    fixed = len(set(map(len, decimals))) == 1 and (
        len(found) >= _MANY_ALIKE or any(it.endswith("0") for it in decimals)
    )
    if fixed:
        return own < len(decimals[0])
    return own + 4 <= min(map(len, decimals)) and re.search("[1-9]", cell) is not None


@dataclass(frozen=True)
class Column:
    """`numbers` is NaN where a cell is no number. `words` has the text of such cells, if any."""

    numbers: Floats
    words: Words | None = None

    @classmethod
    def empty(cls, length: int) -> Column:
        return cls(np.full(length, np.nan))

    @classmethod
    def of(cls, values: NDArray[Any]) -> Column:
        """Make a column from an array of numbers, or of text that may spell numbers."""
        if values.dtype.kind in "biuf":
            numbers = values.astype(float)
            return cls(np.where(numbers == _UNWRITTEN, np.nan, numbers))
        reader = ColumnReader()
        if len(values):
            reader.add([_text(value) for value in values.tolist()])
        return reader.column(set())

    @classmethod
    def join(cls, parts: Sequence[Column]) -> Column:
        numbers = np.concatenate([part.numbers for part in parts])
        if all(part.words is None for part in parts):
            return cls(numbers)
        return cls(numbers, np.concatenate([part.text for part in parts]))

    @property
    def text(self) -> Words:
        return np.zeros(len(self.numbers), _WORDS) if self.words is None else self.words

    @property
    def blank(self) -> Mask:
        return np.isnan(self.numbers) & (self.text == "")

    def matching(self, pattern: re.Pattern[str]) -> Mask:
        """The cells whose text is of this form."""
        found = np.zeros(len(self.numbers), dtype=bool)
        if self.words is not None:
            rows = np.flatnonzero(self.words != "")
            found[rows] = [pattern.fullmatch(word) is not None for word in self.words[rows]]
        return found

    @property
    def missing(self) -> Mask:
        """Cells that are empty, or say that there is no value."""
        return self.blank | np.isinf(self.numbers) | self.matching(NO_VALUE)

    def cell(self, row: int) -> str:
        number = self.numbers[row]
        return str(self.text[row]) if math.isnan(number) else f"{number:.15g}"

    def distinct(self) -> tuple[list[str], Integers]:
        """The different cells, and which of them each row has."""
        _, by_number = np.unique(self.numbers, return_inverse=True)
        _, by_word = np.unique(self.text, return_inverse=True)
        both = by_number * (by_word.max() + 1) + by_word
        _, first, which = np.unique(both, return_index=True, return_inverse=True)
        cells = self[first]
        cells = Column(cells.numbers, cells.text)
        return [cells.cell(row) for row in range(len(first))], which

    def __getitem__(self, rows: Integers | Mask) -> Column:
        return Column(self.numbers[rows], None if self.words is None else self.words[rows])


class ColumnReader:
    """Takes a column's cells a batch at a time, and keeps the text only of what is no number."""

    def __init__(self) -> None:
        self.decimals: set[str] = set()
        self._separators: set[str] = set()
        self._parts: list[Column] = []

    def add(self, cells: Sequence[str]) -> None:
        numbers = self._at_once(cells)
        if numbers is not None:
            self._parts.append(Column(numbers))
            return
        read = {cell: self._read(cell) for cell in set(cells)}
        values, words = zip(*map(read.__getitem__, cells), strict=True)
        self._parts.append(
            Column(np.array(values), np.array(words, _WORDS) if any(words) else None)
        )

    def column(self, table_decimals: set[str], decimal: str | None = None) -> Column:
        """Doubtful cells are settled by `decimal`, or by the marks that other cells clearly have.

        Those that neither settles stay text.
        """
        column = Column.join(self._parts or [Column.empty(0)])
        self._parts = []
        doubtful = column.matching(DOUBTFUL)
        if column.words is None or not doubtful.any():
            return column
        marks = {decimal} if decimal else self.decimals or table_decimals or {"."}
        for mark in ".,":
            if marks == {mark}:
                replacement = "."
            elif marks == {_OTHER[mark]} and (decimal or mark in self._separators):
                replacement = ""
            else:
                continue
            rows = doubtful & (np.strings.find(column.words, mark) >= 0)
            plain = np.strings.replace(column.words[rows], mark, replacement)
            column.numbers[rows] = plain.astype(float)
            column.words[rows] = ""
        return column if (column.words != "").any() else Column(column.numbers)

    def _at_once(self, cells: Sequence[str]) -> Floats | None:
        """The common case: numbers alone, with one mark that is clearly the decimal one."""
        joined = "\0".join(cells)
        marks = [mark for mark in ".," if mark in joined]
        if len(marks) > 1 or "_" in joined:
            return None
        if marks and all(DOUBTFUL.fullmatch(cell.strip()) for cell in cells if marks[0] in cell):
            return None
        try:
            numbers = np.array([float(it or "nan") for it in joined.translate(_PYTHON).split("\0")])
        except ValueError:
            return None
        if len(numbers) != len(cells):
            return None
        self.decimals.update(marks)
        return numbers

    def _read(self, cell: str) -> tuple[float, str]:
        word = clean(cell)
        text = word.removeprefix("'").translate(_ASCII)
        if text.startswith('="') and text.endswith('"'):
            text = text[2:-1]
        if DOUBTFUL.fullmatch(text):
            return math.nan, text
        if NUMBER.fullmatch(plain := text.replace(",", ".")):
            self.decimals.update(mark for mark in ".," if mark in text)
            return parse_number(plain) or 0.0, ""
        if grouped := _GROUPED.fullmatch(text):
            separator, mark = grouped.groups()
            self._separators.add(separator)
            self.decimals.update(mark or _OTHER.get(separator, ""))
            return float(text.replace(separator, "").replace(",", ".")), ""
        return math.nan, word


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
