"""MATLAB's files: vectors, matrices, structs and cell arrays."""

from __future__ import annotations

import math
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.formats.arrays import flattened, table_of_arrays
from mlcf.formats.limits import check_size
from mlcf.formats.table import Reading, Table

_DAMAGE = (
    *(zlib.error, EOFError, OSError, MemoryError, ValueError, TypeError, RuntimeError),
    *(LookupError, ArithmeticError, UnboundLocalError),
)


def read_matlab(path: Path, reading: Reading) -> Table:
    from scipy.io import matlab

    try:
        with path.open("rb") as file:
            version, _ = matlab.matfile_version(file)
        saved = _version_7_3(path) if version == 2 else _version_5(path)
    except InputError:
        raise
    except (matlab.MatReadError, *_DAMAGE) as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Save it again with save(..., '-v7')."
        ) from None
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
        found: dict[str, Any] = {name: variables(inner) for name, inner in group.groups.items()}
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
