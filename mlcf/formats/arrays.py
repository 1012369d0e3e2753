"""Tables that come as named arrays: the files of NumPy, MATLAB and netCDF."""

from __future__ import annotations

import math
import re
import tokenize
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.wording import listing
from mlcf.formats.cells import Column
from mlcf.formats.names import CERTAIN, DOUBTFUL, LABELS, LEVEL, Tag, key, level_tags, matches
from mlcf.formats.table import Reading, Table, check_shape, check_size, refusing_damage
from mlcf.inputs.layout import Layout

if TYPE_CHECKING:
    import xarray as xr

Arrays = dict[str, NDArray[Any]]

_INPUT_MATRIX = re.compile(
    r"(x|xs|xt|inputs?|samples?|param(eter)?s|points|design|doe|theta)(train)?"
)


# The attribute that holds a column's name, where netCDF does not allow it as a variable's.
COLUMN_NAME = "column"
# And its position, as a file that was built in memory lists its variables by name.
COLUMN_NUMBER = "column_number"
_LEVEL_DIMENSIONS = (LEVEL, "fidelity", "lvl")
_CONVERSIONS = ("mask_and_scale", "decode_times", "decode_timedelta", "create_default_indexes")
_ARVIZ_STATISTICS = {"lp": "lp__", "diverging": "divergent__"}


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
        elif length and array.ndim == 2 and any(matches(it, [name]) for it in reading.grids):
            # One mesh may stand for all runs.
            array = array if length in array.shape else np.tile(array, (length, 1, 1))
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
            Diagnostic(
                "unnamed-columns",
                f"{source}: the columns of {listing(tags)} have no names, and are taken as "
                f"{listing(reading.inputs)}, the order of the campaign file. If that is wrong, "
                "save an array for each input, under its name.",
            )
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


def read_numpy(path: Path, reading: Reading) -> Table:
    """Read the named arrays of `savez`, or the one array with named fields of `save`."""
    damaged = f"{path.name} is damaged"
    with refusing_damage(damaged, "Save it again.", tokenize.TokenError, MemoryError):
        try:
            saved = _load_numpy(path)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(
                f"{path.name} holds Python objects, which are not opened because that could run "
                "code. Save arrays of numbers, and words with .astype(str)."
            ) from None
    unpacked = {
        name: {it: array[it] for it in array.dtype.names} if array.dtype.names else array
        for name, array in saved.items()
    }
    return table_of_arrays(path.name, flattened(unpacked), reading)


def _load_numpy(path: Path) -> Arrays:
    with path.open("rb") as file:
        saved = np.load(file, allow_pickle=False)
        if isinstance(saved, np.ndarray):
            return {path.stem: saved}
        unpacked = sum(member.file_size for member in saved.zip.infolist())
        check_size(f"{path.name}, unpacked,", "bytes", unpacked)
        return {name: np.asarray(saved[name]) for name in saved.files}


def read_matlab(path: Path, reading: Reading) -> Table:
    """Read MATLAB's vectors, matrices, structs and cell arrays."""
    from scipy.io import matlab

    faults = matlab.MatReadError, MemoryError, ArithmeticError, UnboundLocalError
    fix = "Save it again with save(..., '-v7')."
    with refusing_damage(f"{path.name} cannot be read", fix, *faults), path.open("rb") as file:
        saved = _version_7_3(path) if matlab.matfile_version(file)[0] == 2 else _version_5(path)
    return table_of_arrays(path.name, flattened(saved), reading)


def _version_5(path: Path) -> dict[str, Any]:
    """What `save` writes by default, and with -v6 or -v7."""
    from scipy.io import matlab

    with path.open("rb") as file, warnings.catch_warnings():
        # SciPy gives all of MATLAB's objects one name, and warns that it comes twice.
        warnings.simplefilter("ignore")
        saved = matlab.loadmat(file, simplify_cells=True)
    # MATLAB keeps the content of its objects here, in a form that it does not document.
    if "__function_workspace__" in saved and any(_is_object(it) for it in saved.values()):
        raise InputError(
            f"{path.name} holds a MATLAB table, string or other object, which only MATLAB can "
            "read. Write a table with writetable, or save plain arrays, with words as cellstr."
        )
    return {name: _plain(it) for name, it in saved.items() if not name.startswith("__")}


def _is_object(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_is_object, value.values() if isinstance(value, dict) else value))
    return type(value).__name__ == "MatlabOpaque"


def _plain(value: Any) -> Any:
    """An array, or a dict of such. An array of structs becomes a dict of arrays."""
    if isinstance(value, dict):
        return {name: _plain(it) for name, it in value.items()}
    if hasattr(value, "toarray"):
        # A sparse vector may be a column. A sparse matrix is no table of runs, and is left out.
        return np.asarray(value.toarray() if min(value.shape) == 1 else np.nan)
    if not isinstance(value, list) and np.asarray(value).dtype != object:
        return np.asarray(value)
    cells = list(value) if isinstance(value, list) or np.ndim(value) else []
    if cells and all(isinstance(cell, dict) for cell in cells):
        return {name: _plain([cell.get(name, np.nan) for cell in cells]) for name in cells[0]}
    parts = [_plain(cell) for cell in cells]
    shapes = {np.shape(part) for part in parts if np.size(part)}
    if len(shapes) > 1 or any(isinstance(part, dict) for part in parts):
        # Such as a cell for each level. They are numbered as MATLAB does.
        return dict(enumerate(parts, start=1))
    # MATLAB leaves [] where nothing was assigned, as for a run that failed.
    empty = np.full(next(iter(shapes), ()), np.nan)
    return np.array([part if np.size(part) else empty for part in parts])


def _version_7_3(path: Path) -> dict[str, Any]:
    """This version is HDF5, whose plain arrays netCDF's library reads."""
    import netCDF4

    def variables(group: Any) -> dict[str, Any]:
        dense = {
            name: it for name, it in group.groups.items() if "MATLAB_sparse" not in it.ncattrs()
        }
        found: dict[str, Any] = {name: variables(inner) for name, inner in dense.items()}
        for name, variable in group.variables.items():
            if "MATLAB_empty" in variable.ncattrs():
                continue
            check_size(path.name, "cells", math.prod(variable.shape))
            values = np.asarray(variable[...]).T
            if getattr(variable, "MATLAB_class", "") == "char":
                values = np.array(["".join(map(chr, row)).strip() for row in values.tolist()])
            found[name] = values
        return found

    with netCDF4.Dataset(path) as file:
        if {"#refs#", "#subsystem#"} & set(file.groups):
            raise InputError(
                f"{path.name} is of version 7.3 and has cell arrays, arrays of structs or objects, "
                "which cannot be read in that version. Save it with save(..., '-v7')."
            )
        file.set_auto_maskandscale(False)
        return variables(file)


def read_netcdf(path: Path, reading: Reading) -> Table:
    """Read variables that lie along a dimension of runs, on a grid, or in ArviZ's groups."""
    groups = {}
    try:
        groups = _open_netcdf(path)
        if "/posterior" in groups:
            return _netcdf_table(path.name, _arviz(groups), ["chain", "draw"], reading)
        dataset = groups["/"]
        return _netcdf_table(
            path.name, dataset, _row_dimensions(path.name, dataset, reading), reading
        )
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, LookupError, TypeError) as error:
        raise InputError(f"{path.name} cannot be read as netCDF: {error}") from None
    finally:
        for group in groups.values():
            group.close()


def _open_netcdf(path: Path) -> dict[str, xr.Dataset]:
    import xarray as xr

    plain: dict[str, Any] = dict.fromkeys(_CONVERSIONS, False)
    with path.open("rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    if classic:
        # netCDF's own library reads zeros where such a file has been cut short.
        return {"/": xr.open_dataset(path, engine="scipy", **plain)}
    return xr.open_groups(path, engine="netcdf4", **plain)


def _arviz(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    statistics = groups.get("/sample_stats", groups["/"])
    kept = {
        new: statistics[old].variable for old, new in _ARVIZ_STATISTICS.items() if old in statistics
    }
    return groups["/posterior"].assign(kept)


def _row_dimensions(source: str, dataset: xr.Dataset, reading: Reading) -> list[Any]:
    """The dimensions along which runs lie. Any other is an index into a vector."""
    if "estimate" in dataset and "std_error" in dataset:
        raise InputError(f"{source} is a result, not a table of runs. `mlcf export` writes those.")
    known = {key(name) for name in (*reading.expected, *LABELS, *_LEVEL_DIMENSIONS)}
    found = [v for name, v in dataset.variables.items() if key(str(name)) in known]
    named = [dim for dim in dataset.dims if key(str(dim)) in known]
    dimensions = list(dict.fromkeys([*(dim for it in found for dim in it.dims), *named]))
    if all(key(str(dim)) in _LEVEL_DIMENSIONS for dim in dimensions):
        for variable in dataset.data_vars.values():
            dimensions += [dim for dim in variable.dims if dim not in dimensions][:1]
            if variable.ndim:
                break
    if not dimensions:
        raise InputError(f"{source} has no variable with one value for each run.")
    return dimensions


def _unpacked(raw: xr.Variable) -> xr.Variable:
    """A variable's scaled values, with NaN in each cell that netCDF4's own reader would mask."""
    import netCDF4
    import xarray as xr

    plain: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with warnings.catch_warnings():
        # xarray warns of a variable that has both a fill value and a missing value.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        decoded = xr.decode_cf(xr.Dataset({"cells": raw}), **plain)["cells"].variable.load()
    if raw.dtype.kind not in "iuf":
        return decoded
    values, attrs = raw.values, raw.attrs
    ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    low, high = attrs.get("valid_range", ends)
    if str(attrs.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i":
        span = 2 ** (8 * raw.dtype.itemsize)
        values, low, high = (
            np.where(np.isinf(it), it, np.float64(it) % span) for it in (values, low, high)
        )
    masked = (values < low) | (values > high)
    if "_FillValue" not in attrs and raw.dtype.itemsize > 1:
        masked |= values == np.array(netCDF4.default_fillvals[raw.dtype.str[1:]], raw.dtype)
    return decoded.copy(data=np.where(masked, np.nan, decoded.values)) if masked.any() else decoded


def _netcdf_table(
    source: str, dataset: xr.Dataset, dimensions: list[Any], reading: Reading
) -> Table:
    sizes = {dim: dataset.sizes[dim] for dim in dimensions}
    count = math.prod(sizes.values())
    known = {key(name) for name in (*reading.expected, *LABELS, *_LEVEL_DIMENSIONS)}
    variables, others = {}, []
    # A dimension of levels or draws needs no coordinate: its positions number them.
    names = dict.fromkeys([*dataset.variables, *dimensions])
    for name in sorted(names, key=lambda name: dataset[name].attrs.get(COLUMN_NUMBER, 0)):
        if name in dataset.dims and key(str(name)) not in known:
            continue
        if set(dataset[name].dims) & set(sizes) or key(str(name)) in known:
            variables[str(dataset[name].attrs.get(COLUMN_NAME, name))] = dataset[name].variable
        else:
            others.append(name)
    shapes = {
        name: {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        for name, variable in variables.items()
    }
    check_shape(source, count, sum(math.prod(shape.values()) for shape in shapes.values()))
    columns: dict[str, Column] = {}
    for name, variable in variables.items():
        elements = Layout({name: tuple(shapes[name].values())}).columns
        values = (
            _unpacked(variable).set_dims(sizes | shapes[name]).values.reshape(count, len(elements))
        )
        columns |= dict(zip(elements, map(Column.of, values.T), strict=True))
    table = Table.of(source, columns, np.arange(1, count + 1))
    if others:
        table.notes.append(f"{source}: left out, as they do not vary by run: {listing(others)}.")
    if len(sizes) == 1:
        return table
    # Levels of unequal length are padded to fill their grid.
    full = [
        columns[element].blank
        for name, variable in variables.items()
        if set(variable.dims) >= set(sizes)
        and (
            variable.dtype.kind == "f"
            or "scale_factor" in variable.attrs
            or "_FillValue" in variable.attrs
        )
        for element in Layout({name: tuple(shapes[name].values())}).columns
    ]
    return table[~np.all(full, axis=0)] if len(full) > 1 else table
