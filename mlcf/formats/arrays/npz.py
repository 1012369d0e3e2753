"""NumPy's files: named arrays from `savez`, or one array with named fields from `save`."""

from __future__ import annotations

import tokenize
import zipfile
import zlib
from pathlib import Path

import numpy as np

from mlcf.core.errors import InputError
from mlcf.formats.arrays import Arrays, flattened, table_of_arrays
from mlcf.formats.limits import check_size
from mlcf.formats.table import Reading, Table

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, EOFError, MemoryError),
    *(OSError, ValueError, RuntimeError, TypeError),
)


def read_numpy(path: Path, reading: Reading) -> Table:
    try:
        saved = _load(path)
    except InputError:
        raise
    except _DAMAGE as error:
        if "allow_pickle" in str(error):
            raise InputError(
                f"{path.name} holds Python objects, which are not opened because that could run "
                "code. Save arrays of numbers, and words with .astype(str)."
            ) from None
        raise InputError(f"{path.name} is damaged ({error}). Save it again.") from None
    unpacked = {
        name: {it: array[it] for it in array.dtype.names} if array.dtype.names else array
        for name, array in saved.items()
    }
    return table_of_arrays(path.name, flattened(unpacked), reading)


def _load(path: Path) -> Arrays:
    with path.open("rb") as file:
        saved = np.load(file, allow_pickle=False)
        if isinstance(saved, np.ndarray):
            return {path.stem: saved}
        unpacked = sum(member.file_size for member in saved.zip.infolist())
        check_size(f"{path.name}, unpacked,", "bytes", unpacked)
        return {name: np.asarray(saved[name]) for name in saved.files}
