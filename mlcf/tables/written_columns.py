"""The columns of the tables that we write: one row for each run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, Integers, Points
from mlcf.formats.names import ANY, LABELS, key


def level_cells(names: Sequence[str], level: Integers) -> NDArray[Any]:
    numbered = all(name.isdecimal() and str(int(name)) == name for name in names)
    return np.array([int(name) for name in names] if numbered else names)[level]


def made_cells(names: Sequence[str], points: Points) -> dict[str, NDArray[Any]]:
    """The columns that say how points were made, given the levels' names."""
    term = level_cells(names, points.term)
    if (free := points.term == ANY_TERM).any():
        term = np.where(free, ANY, term.astype(object))
    return {"design": points.design, "chain": points.chain, "draw": points.draw, "term": term}


def check_names(inputs: Iterable[str], outputs: Iterable[str]) -> None:
    """Refuse names that would be read back as something else."""
    reserved = {key(label): label for label in LABELS}
    inputs, outputs = list(inputs), list(outputs)
    for name in (*inputs, *outputs):
        if name in LABELS or (name in outputs and key(name) in reserved):
            raise InputError(
                f"{name!r} cannot name an input or an output in a table of runs, where the column "
                f"{reserved[key(name)]!r} says how a run was made. Rename it."
            )
    if both := set(inputs) & set(outputs):
        raise InputError(f"{min(both)!r} names both an input and an output. Rename one.")
