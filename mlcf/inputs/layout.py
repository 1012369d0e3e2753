"""How a point's flat columns make up a simulator's named arguments, and how records become such
columns.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats


@dataclass(frozen=True)
class Layout:
    """A layout names the columns of a point.

    shapes  of each input, in order. Arrays are flattened with the last index fastest.
    whole   the inputs that arrive as whole numbers.
    words   for a choice, what arrives when its column holds 0, 1, 2 and so on.
    """

    shapes: dict[str, tuple[int, ...]]
    whole: tuple[str, ...] = ()
    words: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, columns: Iterable[str]) -> Layout:
        """Build the layout that has these columns, with an array's elements in any order."""
        shapes: dict[str, tuple[int, ...]] = {}
        for column in columns:
            name, _, inside = column.rstrip("]").partition("[")
            index = tuple(int(part) for part in inside.split(",") if part)
            shapes[name] = tuple(map(max, index, shapes.get(name, index)))
        return cls(shapes)

    @cached_property
    def columns(self) -> list[str]:
        """The flat names count from 1, as in Stan: `x`, `theta[1]`, `m[1,2]`."""
        return [
            f"{name}[{','.join(str(i + 1) for i in index)}]" if shape else name
            for name, shape in self.shapes.items()
            for index in np.ndindex(*shape)
        ]

    @cached_property
    def _spans(self) -> list[tuple[str, tuple[int, ...], slice]]:
        spans, start = [], 0
        for name, shape in self.shapes.items():
            spans.append((name, shape, slice(start, start + math.prod(shape))))
            start += math.prod(shape)
        return spans

    @cached_property
    def owners(self) -> list[str]:
        """Each column belongs to the input that is named here."""
        return [name for name, shape in self.shapes.items() for _ in range(math.prod(shape))]

    @cached_property
    def signature(self) -> list[str]:
        """List the columns in order of name, and all else that gives their numbers a meaning."""
        kinds = [f"{name} is whole" for name in self.whole]
        kinds += [f"{name} is one of {words!r}" for name, words in self.words.items()]
        return sorted(self.columns) + sorted(kinds)

    def arguments(self, row: Floats) -> dict[str, Any]:
        """Give one point by name, with a number or a word for a scalar and otherwise an array."""
        arguments: dict[str, Any] = {}
        for name, shape, span in self._spans:
            if shape:
                arguments[name] = self._typed(name, row[span]).reshape(shape)
            else:
                arguments[name] = self._cell(name, row[span.start])
        return arguments

    def batch(self, rows: Floats) -> dict[str, NDArray[Any]]:
        """Give several points by name, with the point as each array's first axis."""
        return {
            name: self._typed(name, rows[:, span]).reshape(len(rows), *shape)
            for name, shape, span in self._spans
        }

    def cells(self, row: Iterable[float]) -> dict[str, Any]:
        """Give one point by column, as a message shows it."""
        return dict(zip(self.columns, map(self._cell, self.owners, row), strict=True))

    def is_choice(self, column: int) -> bool:
        return self.owners[column] in self.words

    def cell(self, column: int, value: float) -> Any:
        return self._cell(self.owners[column], value)

    def _cell(self, name: str, value: float) -> Any:
        if name in self.words:
            return self.words[name][int(value)]
        return int(value) if name in self.whole else float(value)

    def _typed(self, name: str, values: Floats) -> NDArray[Any]:
        if name in self.words:
            words = self.words[name]
            alike = len({type(word) for word in words}) == 1
            return np.array(words, dtype=None if alike else object)[values.astype(int)]
        return values.astype(np.int64 if name in self.whole else float)


def encoded(records: Any) -> tuple[Layout, Floats]:
    """Return the records' layout, and their (n, d) rows with each word as its number."""
    whole, words, numbers = [], {}, []
    columns = columns_of(records)
    for name, column in columns.items():
        cells = np.asarray(column)
        if cells.dtype.kind == "O":
            cells = np.array(cells.tolist()) if len(set(map(type, cells))) == 1 else cells
        if cells.ndim != 1 or len(cells) != len(next(iter(columns.values()))) or not len(cells):
            raise InputError(f"`population` needs one value of {name!r} in each of its records.")
        if cells.dtype.kind == "O":
            raise InputError(
                f"`population` has values of several kinds for {name!r}, or lacks some. Make them "
                "all numbers or all words."
            )
        if cells.dtype.kind not in "iuf":
            labels = cells if cells.dtype.kind == "b" else cells.astype(str)
            distinct, cells = np.unique(labels, return_inverse=True)
            words[name] = distinct.tolist()
        elif cells.dtype.kind != "f":
            whole.append(name)
        elif not (finite := np.isfinite(cells)).all():
            raise InputError(
                f"`population` has {cells[finite.argmin()]} for {name!r} in record "
                f"{finite.argmin()}. Correct it, or leave the record out."
            )
        numbers.append(cells.astype(float))
    return Layout(dict.fromkeys(columns, ()), tuple(whole), words), np.column_stack(numbers)


def columns_of(records: Any) -> dict[str, Any]:
    """Return the columns of a mapping, a data frame, a list of mappings or an array."""
    if isinstance(records, list | tuple) and records and isinstance(records[0], Mapping):
        records = {name: [record.get(name) for record in records] for name in records[0]}
    names = getattr(getattr(records, "dtype", None), "names", None)
    if names is None and (isinstance(records, Mapping) or hasattr(records, "columns")):
        names = list(getattr(records, "columns", records))
    if names:
        return {str(name): records[name] for name in names}
    try:
        table = np.asarray(records, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(
            "`population` should be an array of numbers with a row for each record, a data frame, "
            "or a mapping from names to columns."
        )
    return {str(j): column for j, column in enumerate(table.reshape(len(table), -1).T)}
