"""A table's columns of stated inputs: numbers, whole numbers, words and constants."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import Floats
from mlcf.formats.table import Table
from mlcf.inputs.layout import Layout
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel


def is_constant(inputs: InputModel, column: int) -> bool:
    low, high = inputs.columns[column].support
    return low == high


def read_inputs(table: Table, inputs: InputModel, found: dict[str, str]) -> Floats:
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
    exact = {_text(word): number for number, word in enumerate(words)}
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


def _text(word: Any) -> str:
    return str(word).lower() if isinstance(word, bool) else str(word)


def input_cells(layout: Layout, x: Floats) -> dict[str, NDArray[Any]]:
    """The columns from which `read_inputs` reads these points back."""
    cells: dict[str, NDArray[Any]] = {}
    for name, owner, column in zip(layout.columns, layout.owners, x.T, strict=True):
        if owner in layout.words:
            cells[name] = np.array(list(map(_text, layout.words[owner])))[column.astype(int)]
        else:
            cells[name] = column.astype(np.int64) if owner in layout.whole else column
    return cells
