"""A population's records, in any form that Python has them, as an array of numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.layout import Layout


def encoded(records: Any) -> tuple[Layout, Floats]:
    """The records' layout, and their (n, d) rows with each word as its number."""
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
