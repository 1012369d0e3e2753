"""How a point's flat columns make up the named arguments of a simulator."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Layout:
    """The shape of each input, in order. Arrays are flattened with the last index fastest."""

    shapes: dict[str, tuple[int, ...]]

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

    def arguments(self, row: Floats) -> dict[str, float | Floats]:
        """One point by name: a float for a scalar, and otherwise an array of its own."""
        return {
            name: np.array(row[span]).reshape(shape) if shape else float(row[span.start])
            for name, shape, span in self._spans
        }

    def batch(self, rows: Floats) -> dict[str, Floats]:
        """Several points by name, with the point as each array's first axis."""
        return {
            name: np.array(rows[:, span]).reshape(len(rows), *shape)
            for name, shape, span in self._spans
        }
