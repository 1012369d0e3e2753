"""How a point's flat columns make up the named arguments of a simulator."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Layout:
    """shapes  of each input, in order. Arrays are flattened with the last index fastest.
    whole   the inputs that arrive as whole numbers.
    words   for a choice, what arrives when its column holds 0, 1, 2 and so on.
    """

    shapes: dict[str, tuple[int, ...]]
    whole: tuple[str, ...] = ()
    words: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, columns: Iterable[str]) -> Layout:
        """The layout that has these columns, which may list an array's elements in any order."""
        shapes: dict[str, tuple[int, ...]] = {}
        for column in columns:
            name, _, inside = column.rstrip("]").partition("[")
            index = tuple(int(part) for part in inside.split(",") if part)
            shapes[name] = tuple(map(max, index, shapes.get(name, index)))
        return cls(shapes)

    @cached_property
    def columns(self) -> list[str]:
        """Flat names, counted from 1 as in Stan: `x`, `theta[1]`, `m[1,2]`."""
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
        """The input that each column belongs to."""
        return [name for name, shape in self.shapes.items() for _ in range(math.prod(shape))]

    @cached_property
    def signature(self) -> list[str]:
        """The columns in order of name, and all else that gives their numbers a meaning."""
        kinds = [f"{name} is whole" for name in self.whole]
        kinds += [f"{name} is one of {words!r}" for name, words in self.words.items()]
        return sorted(self.columns) + sorted(kinds)

    def arguments(self, row: Floats) -> dict[str, Any]:
        """One point by name: a number or a word for a scalar, and otherwise an array of its own."""
        found: dict[str, Any] = {}
        for name, shape, span in self._spans:
            if shape:
                found[name] = self._typed(name, row[span]).reshape(shape)
            else:
                found[name] = self._cell(name, row[span.start])
        return found

    def batch(self, rows: Floats) -> dict[str, NDArray[Any]]:
        """Several points by name, with the point as each array's first axis."""
        return {
            name: self._typed(name, rows[:, span]).reshape(len(rows), *shape)
            for name, shape, span in self._spans
        }

    def cells(self, row: Iterable[float]) -> dict[str, Any]:
        """One point by column, as a message shows it."""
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
