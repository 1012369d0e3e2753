"""A table's columns of stated inputs: numbers, whole numbers, words and constants."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlcf.core.runs import Floats
from mlcf.formats.table import Table
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel
from mlcf.tables.interpret.coordinates import Coordinates, word_cell


class StatedCoordinates(Coordinates):
    def needed(self, table: Table | None) -> list[str]:
        """A constant has a column only under its very name, as `g` may stand beside an output G."""
        return [
            name
            for name, it in zip(self.names, self.inputs.columns, strict=True)
            if it.support[0] < it.support[1] or (table is not None and name in table.columns)
        ]

    def unbounded(self, table: Table) -> list[str]:
        spelled, stated = self.spellings(table), zip(self.names, self.inputs.columns, strict=True)
        return [spelled[name] for name, it in stated if not it.bounded]

    def read(self, table: Table) -> Floats:
        return _points(table, self.inputs, self.spellings(table))


def _points(table: Table, inputs: InputModel, found: dict[str, str]) -> Floats:
    """Each row's point. `found` has the table's column for each input but, perhaps, constants."""
    x = np.empty((len(table), len(inputs.columns)))
    for j, name in enumerate(inputs.names):
        low, high = inputs.columns[j].support
        if name not in found:
            x[:, j] = low
        elif inputs.layout.is_choice(j):
            x[:, j] = _numbered(table, found[name], inputs.layout.words[inputs.layout.owners[j]])
        else:
            x[:, j] = table.numbers(found[name])
            near = np.abs(x[:, j] - x[:, j].clip(low, high)) <= 1e-14 * np.abs(x[:, j])
            x[near, j] = x[near, j].clip(low, high)
    outside = inputs.outside(x)
    for j, (name, marginal) in enumerate(zip(inputs.names, inputs.columns, strict=True)):
        if outside[:, j].any():
            table.refuse(
                outside[:, j],
                found[name],
                f"is outside the stated distribution, which {inputs.range_of(j)}. Correct the "
                "cell, its unit, or the inputs in the campaign file.",
            )
        if isinstance(marginal, Discrete):
            listed = ~marginal.outside(x[:, j])
            x[listed, j] = marginal.values[marginal.index(x[listed, j])]
    return x


def _numbered(table: Table, column: str, words: list[Any]) -> Floats:
    """The number of each cell's word, or −1. Letter case counts only where it tells words apart."""
    cells, which = table.columns[column].distinct()
    exact = {word_cell(word): number for number, word in enumerate(words)}
    loose = [_loosely(text) for text in exact]
    numbers = [
        exact.get(cell, loose.index(_loosely(cell)) if loose.count(_loosely(cell)) == 1 else -1)
        for cell in cells
    ]
    return np.array(numbers, dtype=float)[which]


def _loosely(text: str) -> str | float:
    """As a reader of tables, or a spreadsheet, may have changed it: 007 becomes 7."""
    try:
        return float(text)
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(text.lower(), text.strip().lstrip("'").lower())
