"""From files of any form to one table. A file's content tells its form, whatever its suffix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.wording import listing
from mlcf.formats.arrays import read_matlab, read_netcdf, read_numpy
from mlcf.formats.names import same_cell
from mlcf.formats.rows import read_text, read_workbook
from mlcf.formats.table import FORMATS, Reading, Table, check_shape, check_size

# Each format's reader, by a pattern that the file's first bytes match. All else is text.
_READERS = {
    rb"PK\x03\x04.{26}[ -~\x80-\xff]+?\.npy|\x93NUMPY": read_numpy,
    rb"PK\x03\x04": read_workbook,
    rb"CDF[\x01\x02\x05]|\x89HDF": read_netcdf,
    rb".{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)": read_matlab,
}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    rb"\x1f\x8b|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed. Unpack it first; from R, use write.csv",
    rb"# Created by Octave": "in Octave's own format. Save it with `save -v7`",
    rb"PAR1\x15": "a Parquet file. Save it as CSV",
}
_START_BYTES = 512


def read_table(path: Path, reading: Reading) -> Table:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a {FORMATS} file.")
    check_size(path.name, "bytes", path.stat().st_size)
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    for signature, problem in _UNREAD.items():
        if re.match(signature, start):
            raise InputError(f"{path.name} is {problem}.")
    readers = (reader for it, reader in _READERS.items() if re.match(it, start, re.DOTALL))
    return next(readers, read_text)(path, reading)


def join_tables(tables: Sequence[Table]) -> Table:
    widest = max(len(table.columns) for table in tables)
    check_shape(listing(table.source for table in tables), sum(map(len, tables)), widest)
    return Table.join(tables)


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
