"""Named arrays, as NumPy and MATLAB save them, as the columns of a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import InputError, pointer
from mlcf.formats.cells import Column
from mlcf.formats.level_tags import CERTAIN, DOUBTFUL, Tag, level_tags
from mlcf.formats.limits import check_shape
from mlcf.formats.names import LABELS, LEVEL, key, listing, matches
from mlcf.formats.table import Reading, Table
from mlcf.inputs.layout import Layout

Arrays = dict[str, NDArray[Any]]

_INPUT_MATRIX = re.compile(
    r"(x|xs|xt|inputs?|samples?|param(eter)?s|points|design|doe|theta)(train)?"
)


def table_of_arrays(source: str, arrays: Arrays, reading: Reading) -> Table:
    """Each vector is a column, and each matrix several. Arrays of other lengths are left out.

    Levels may have arrays of their own, as `X_lf, y_lf, X_hf, y_hf`, which are then padded.
    """
    squeezed = {name: np.squeeze(array) for name, array in arrays.items()}
    arrays = {name: array for name, array in squeezed.items() if array.ndim and array.size}
    if not arrays:
        raise InputError(f"{source} has no array with one value for each run.")
    warnings: list[str] = []
    arrays = _with_names(source, arrays, reading, warnings)
    lengths = _lengths(arrays, reading)
    count = max(lengths.values())
    columns: dict[str, Column] = {}
    # A file of one level may say which, as `level=1`.
    for name in (*matches(LEVEL, squeezed), *matches("fidelity", squeezed)):
        if not squeezed[name].ndim:
            columns[name] = Column.of(np.full(count, squeezed.pop(name)))
    for name, array in arrays.items():
        length = lengths.get(_level(name, lengths, reading))
        if length and array.ndim == 1 and any(matches(it, [name]) for it in reading.grids):
            array = (
                array if _rows_are_points(arrays, length, reading) else np.tile(array, (length, 1))
            )
        if length is None or length not in array.shape:
            _check_unneeded(source, name, array, length or count, reading)
            continue
        values = np.moveaxis(array, array.shape.index(length), 0)
        check_shape(source, count, len(columns) + values.size // length)
        elements = Layout({name: values.shape[1:]}).columns
        for element, cells in zip(elements, values.reshape(length, -1).T, strict=True):
            columns[element] = Column.join([Column.of(cells), Column.empty(count - length)])
        squeezed.pop(name, None)
    table = Table.of(source, columns, np.arange(1, count + 1))
    table.warnings.extend(warnings)
    if others := [name for name, array in squeezed.items() if name in arrays or not array.ndim]:
        table.notes.append(f"{source}: left out, as they do not vary by run: {listing(others)}.")
    return table


def _rows_are_points(arrays: Arrays, length: int, reading: Reading) -> bool:
    """Whether the expected arrays are all vectors, so that a curve has a row for each point."""
    expected = (arrays[it] for name in reading.expected for it in matches(name, arrays))
    return all(array.shape == (length,) for array in expected)


def flattened(saved: dict[Any, Any]) -> Arrays:
    """The arrays in nested dicts. One whose name is not unique gets its dict's too: `y_coarse`.

    Those under a number go by their dict's name and that number: `y_1`.
    """
    named: dict[str, Any] = {}
    for name, value in saved.items():
        numbered = isinstance(value, dict) and 1 in value
        named |= {f"{name}_{at}": it for at, it in value.items()} if numbered else {name: value}
    inner = {name: flattened(it) for name, it in named.items() if isinstance(it, dict)}
    arrays = {name: np.asarray(it) for name, it in named.items() if name not in inner}
    uses = Counter([*arrays, *(field for fields in inner.values() for field in fields)])
    for name, fields in inner.items():
        clash = any(uses[field] > 1 for field in fields)
        arrays |= {f"{field}_{name}" if clash else field: it for field, it in fields.items()}
    return arrays


def _tags(name: str, reading: Reading) -> list[Tag]:
    tags = level_tags(name, reading.level_names)
    return [tags[kind] for kind in (*CERTAIN, *DOUBTFUL) if kind in tags]


def _lengths(arrays: Arrays, reading: Reading) -> dict[str, int]:
    """The number of runs of each level that has inputs of its own; or, under "", of all."""
    stems = Layout.of_columns(reading.inputs).shapes
    lengths = {}
    for name, array in arrays.items():
        for stem, shape in stems.items():
            tags = [Tag(name, ""), *_tags(name, reading)]
            if tag := next((it for it in tags if matches(stem, [it.stem])), None):
                lengths[key(tag.level)] = array.size // max(int(np.prod(shape)), 1)
    if lengths:
        return {"": lengths[""]} if "" in lengths else lengths
    return {"": Counter(max(array.shape) for array in arrays.values()).most_common(1)[0][0]}


def _level(name: str, lengths: dict[str, int], reading: Reading) -> str:
    return next((key(it.level) for it in _tags(name, reading) if key(it.level) in lengths), "")


def _check_unneeded(
    source: str, name: str, array: NDArray[Any], length: int, reading: Reading
) -> None:
    """An array that is left out for its length must not be the runs of a level."""
    numeric = array.dtype.kind in "iuf"
    wanted = matches(name, reading.expected) or (numeric and _tags(name, reading))
    if wanted or (matches(name, LABELS) and numeric):
        raise InputError(
            f"{source}: {name} has the shape {array.shape}, and the inputs are of {length:,} runs. "
            "Pad it with NaN where there is no run, or give each level arrays of its own, as "
            "X_coarse, y_coarse, X_fine and y_fine. If it holds no runs, remove it."
        )


def _with_names(source: str, arrays: Arrays, reading: Reading, warnings: list[str]) -> Arrays:
    """Matrices split into columns, where a list of names or the number of inputs tells them."""
    lists = {
        name: array.astype(str).tolist()
        for name, array in arrays.items()
        if array.dtype.kind in "US" and array.ndim == 1 and len(set(array.tolist())) == len(array)
    }
    for title, names in lists.items():
        fitting = _matrices(arrays, len(names))
        if len(fitting) == 1 and not matches(title, reading.expected):
            matrix = arrays[fitting[0]]
            if len(names) < max(matrix.shape):
                arrays = {name: it for name, it in arrays.items() if name not in (title, *fitting)}
                arrays |= _split(source, fitting[0], matrix, names)
    stems = Layout.of_columns(reading.inputs).shapes
    found = [it for name in arrays for it in (name, *(tag.stem for tag in _tags(name, reading)))]
    if not stems or any(matches(stem, found) for stem in stems):
        return arrays
    width = len(reading.inputs)
    fitting = _matrices(arrays, width) if width > 1 else [n for n in arrays if arrays[n].ndim == 1]
    tags = {
        name: tag
        for name in fitting
        for tag in (*_tags(name, reading), Tag(name, ""))[::-1]
        if _INPUT_MATRIX.fullmatch(key(tag.stem))
    }
    if not tags and len(fitting) == 1 < min(len(arrays), width):
        tags = {fitting[0]: Tag(fitting[0], "")} if key(fitting[0]) == "arr0" else {}
    if len({key(tag.level) for tag in tags.values()}) < len(tags):
        raise InputError(f"{source}: any of {listing(tags)} could hold the inputs. Keep only one.")
    listed = (it for it in lists.values() if all(matches(name, it) for name in reading.inputs))
    order = next((names for names in listed if len(names) == width), None)
    split: Arrays = {}
    for name, tag in tags.items():
        names = [f"{it}_{tag.level}" if tag.level else it for it in order or reading.inputs]
        split |= _split(source, name, arrays[name].reshape(len(arrays[name]), -1), names)
    if tags and width > 1 and not order:
        warnings.append(
            f"{source}: the columns of {listing(tags)} have no names, and are taken as "
            f"{listing(reading.inputs)}, the order of the campaign file. If that is wrong, "
            "save an array for each input, under its name." + pointer("unnamed-columns")
        )
    return split | {name: array for name, array in arrays.items() if name not in tags}


def _matrices(arrays: Arrays, width: int) -> list[str]:
    return [name for name, array in arrays.items() if array.ndim == 2 and width in array.shape]


def _split(source: str, name: str, matrix: NDArray[Any], names: Sequence[str]) -> Arrays:
    if len(matrix) == matrix.shape[1]:
        raise InputError(
            f"{source}: {name} is square, so a run could be a row or a column. Save each of its "
            "columns as an array with a name."
        )
    return dict(zip(names, matrix.T if matrix.shape[1] == len(names) else matrix, strict=True))
