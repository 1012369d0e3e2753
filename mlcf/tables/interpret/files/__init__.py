"""Several files as one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mlcf.core.errors import InputError
from mlcf.formats import join_tables, read_table
from mlcf.formats.names import listing
from mlcf.formats.table import Reading, Table
from mlcf.tables.interpret.files.inputs_apart import with_their_inputs
from mlcf.tables.interpret.files.stan_csv import as_chains


def read_files(
    paths: Sequence[Path], reading: Reading, *, join: str | None = None, apart: bool = False
) -> Table:
    """One file under another. If inputs may be `apart`, a file of outputs is joined to theirs."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"A file is named twice among {listing(paths)}. Name each once.")
    tables = [read_table(path, reading) for path in paths]
    if len({path.parent for path in paths}) > 1:
        # `coarse/runs.csv` and `fine/runs.csv` differ only by their folders.
        tables = [
            replace(table, sources=tuple(str(path.parent / name) for name in table.sources))
            for path, table in zip(paths, tables, strict=True)
        ]
    tables = as_chains(paths, tables)
    table = join_tables(with_their_inputs(tables, reading, join) if apart else tables)
    if not len(table):
        raise InputError(f"{table.source} has a header, but no rows under it.")
    return table
