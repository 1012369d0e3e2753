"""netCDF files: variables along a dimension of runs, on a grid, or in ArviZ's groups."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcf.core.errors import InputError
from mlcf.formats.cells import Column
from mlcf.formats.limits import check_shape
from mlcf.formats.names import LABELS, LEVEL, key, listing
from mlcf.formats.table import Reading, Table
from mlcf.inputs.layout import Layout

# The attribute that holds a column's name, where netCDF does not allow it as a variable's.
COLUMN_NAME = "column"
# And its position, as a file that was built in memory lists its variables by name.
COLUMN_NUMBER = "column_number"
_LEVEL_DIMENSIONS = (LEVEL, "fidelity", "lvl")
_CONVERSIONS = ("decode_times", "decode_timedelta", "create_default_indexes")
_ARVIZ_STATISTICS = {"lp": "lp__", "diverging": "divergent__"}


def read_netcdf(path: Path, reading: Reading) -> Table:
    groups = {}
    try:
        groups = _open(path)
        if "/posterior" in groups:
            return _table(path.name, _arviz(groups), ["chain", "draw"], reading)
        dataset = groups["/"]
        return _table(path.name, dataset, _row_dimensions(path.name, dataset, reading), reading)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, LookupError, TypeError) as error:
        raise InputError(f"{path.name} cannot be read as netCDF: {error}") from None
    finally:
        for group in groups.values():
            group.close()


def _open(path: Path) -> dict[str, xr.Dataset]:
    plain: dict[str, Any] = dict.fromkeys(_CONVERSIONS, False)
    with path.open("rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    if classic:
        # netCDF's own library reads zeros where such a file has been cut short.
        return {"/": xr.open_dataset(path, engine="scipy", **plain)}
    return xr.open_groups(path, engine="netcdf4", **plain)


def _arviz(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    statistics = groups.get("/sample_stats", xr.Dataset())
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


def _table(source: str, dataset: xr.Dataset, dimensions: list[Any], reading: Reading) -> Table:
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
        values = variable.set_dims(sizes | shapes[name]).values.reshape(count, len(elements))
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
        if set(variable.dims) >= set(sizes) and variable.dtype.kind == "f"
        for element in Layout({name: tuple(shapes[name].values())}).columns
    ]
    return table[~np.all(full, axis=0)] if len(full) > 1 else table
