"""From files of any form to one table. A file's content tells its form, whatever its suffix."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.wording import listing
from mlcf.formats.arrays import read_matlab, read_netcdf, read_numpy
from mlcf.formats.names import same_cell
from mlcf.formats.rows import read_text, read_workbook
from mlcf.formats.table import FORMATS, Reading, Table, check_size

Reader = Callable[[Path, Reading], Table]

_AS_CSV = "Save the runs as CSV"
# By a pattern that a file's first bytes match: what it is, and its reader or else some advice.
_KINDS: dict[bytes, tuple[str, Reader | str]] = {
    rb"PK\x03\x04.{26}[ -~\x80-\xff]+?\.npy|\x93NUMPY": ("a NumPy file", read_numpy),
    rb"PK\x03\x04": ("a workbook or an archive", read_workbook),
    rb"CDF[\x01\x02\x05]|\x89HDF": ("a netCDF or HDF5 file", read_netcdf),
    rb".{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)": ("a MATLAB file", read_matlab),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "Save it as xlsx or CSV"),
    rb"\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd": (
        "compressed",
        "Unpack it first; from R, use write.csv",
    ),
    rb"# Created by Octave": ("in Octave's own format", "Save it with `save -v7`"),
    rb"PAR1\x15": ("a Parquet file", "Save it as CSV"),
    rb"(?i).{0,3}\s*(# vtk DataFile|(<[?!][^>]*>\s*)*<VTKFile)": ("a VTK file", _AS_CSV),
    rb"\$(MeshFormat|Comments)": ("a Gmsh file", _AS_CSV),
    rb"(.*\n)?FoamFile\s*\{": ("an OpenFOAM field or mesh", _AS_CSV),
    rb"ply\r?\n|OFF\r?\n\d|MeshVersionFormatted": ("a mesh", _AS_CSV),
    rb"\s*<\?xml": ("an XML file", _AS_CSV),
}
_START_BYTES = 1024


def kind_of_file(path: Path) -> str | None:
    """What a file is, as in "a VTK file", unless it is plain text."""
    return _kind(path)[0]


def read_table(path: Path, reading: Reading) -> Table:
    """The table in a file of any form that can hold one."""
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a {FORMATS} file.")
    check_size(path.name, "bytes", path.stat().st_size)
    kind, reader = _kind(path)
    if isinstance(reader, str):
        raise InputError(f"{path.name} is {kind}. {reader}.")
    return reader(path, reading)


def _kind(path: Path) -> tuple[str | None, Reader | str]:
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    kinds = (kind for pattern, kind in _KINDS.items() if re.match(pattern, start, re.DOTALL))
    return next(kinds, (None, read_text))


def select_rows(table: Table, conditions: Sequence[str]) -> Table:
    """The rows that meet every condition, each of the form `COLUMN=VALUE`."""
    for condition in conditions:
        wanted, equals, value = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"--where {condition}: write it as COLUMN=VALUE, such as replicate=1.")
        (name,) = table.require([wanted], "condition on")
        cells, which = table.columns[name].distinct()
        rows = np.array([same_cell(cell, value) for cell in cells])[which]
        if not rows.any():
            raise InputError(
                f"{table.source} has no row with {name} = {value}, only with: {listing(cells)}."
            )
        table.notes.append(f"Used the {rows.sum():,} of {len(rows):,} rows with {name} = {value}.")
        table = table[rows]
    return table
