"""`population`: a file of records, read as any table is."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlcf.config.input_kinds.base import Draws, InputKind, is_seeded, needs_density
from mlcf.core.errors import InputError
from mlcf.inputs.layout import Layout, encoded

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel

# Larger whole numbers are quantities, such as a modulus in pascals, and their powers would
# overflow as integers.
_LARGEST_WHOLE = 9999


class PopulationKind(InputKind):
    designed = True

    def model(self, draws: Draws | None = None) -> InputModel:
        from mlcf.inputs.kinds import Population

        return Population(self._records(), repeatable=self.repeatable)

    def layout(self) -> Layout:
        return encoded(self._records())[0]

    def names(self) -> list[str] | None:
        return None if any(self.mistakes()) else list(self.layout().shapes)

    def identity(self) -> list[Any]:
        """Of the records, whatever their order or the form of their file."""
        layout, rows = encoded(self._records())
        rows = rows[:, np.argsort(layout.columns)]
        content = rows[np.lexsort(rows.T)].astype("<f8").tobytes()
        return [hashlib.sha256(repr(layout.signature).encode() + content).hexdigest()]

    def files(self) -> dict[str, Path]:
        given = self.campaign.population
        return {"population": self.campaign.folder / given} if isinstance(given, str) else {}

    def mistakes(self) -> Iterator[str]:
        try:
            rows = encoded(self._records())[1]
        except InputError as error:
            yield str(error)
            return
        if (rows == rows[0]).all() and not is_seeded(self.campaign):
            yield "`population` has only one set of inputs, so there is nothing to average."

    def refusal(self, method: str) -> str | None:
        return needs_density(method)

    def _records(self) -> Any:
        """The columns by name."""
        if (path := self.files().get("population")) is None:
            return self.campaign.population
        if not path.is_file():
            raise InputError(
                f"`population` names no file: there is no {path}. Give its path relative to the "
                "campaign file."
            )
        status = path.stat()
        try:
            return _read(path, status.st_mtime_ns, status.st_size)
        except InputError as error:
            raise InputError(f"`population` cannot be read. {error}") from None


@lru_cache(maxsize=2)
def _read(path: Path, *stamp: int) -> dict[str, NDArray[Any]]:
    from mlcf.formats import read_table
    from mlcf.formats.cells import DOUBTFUL
    from mlcf.formats.names import UNNAMED
    from mlcf.formats.table import Reading, refuse_fill_values

    table = read_table(path, Reading())
    columns = {}
    for name, column in table.columns.items():
        # The row numbers that pandas and R write.
        if name == f"{UNNAMED}0":
            continue
        table.refuse(column.blank, name, "is no value. Fill it in, or remove the row.")
        table.refuse(
            column.matching(DOUBTFUL),
            name,
            "may have a decimal mark or a thousands separator. Save the file with decimal points "
            "and no thousands separators.",
        )
        # A few words among numbers are gaps or typing errors, not a column of words.
        if (
            np.isnan(column.numbers).mean() > 0.5
            and not column.missing[np.isnan(column.numbers)].all()
        ):
            cells, which = column.distinct()
            columns[name] = np.array(cells)[which]
            continue
        numbers = table.numbers(name)
        refuse_fill_values(table, [name])
        whole = not (numbers % 1).any() and np.abs(numbers).max() <= _LARGEST_WHOLE
        columns[name] = numbers.astype(np.int64) if whole else numbers
    return columns
