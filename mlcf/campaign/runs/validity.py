"""Stored runs whose key fits, but whose simulator was given something else than it is now."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.snapshot import Snapshot
from mlcf.simulators.program.command import fixed_fields, missed_a_field
from mlcf.simulators.program.placeholders import Placeholder
from mlcf.store.records import Line, read_lines

# In the header of each segment since values have been fitted to their fields.
FITTED = "fitted"


class ValidRuns:
    """`misfits` counts the runs that were left out because a value overflowed its field."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.misfits = 0

    def lines(self, path: Path) -> Iterator[Line]:
        header: dict[str, Any] = {}
        by_position = self._snapshot.simulator.umbridge is not None
        for line in read_lines(path, header):
            # A key ignores the order of the inputs, but a UM-Bridge server goes by nothing else.
            if by_position and header.get("inputs") != self._snapshot.layout.columns:
                return
            if not header.get(FITTED) and self._fields and self._missed_a_field(header, line):
                self.misfits += 1
            else:
                yield line

    @cached_property
    def _fields(self) -> list[Placeholder]:
        return fixed_fields(convert.simulator_spec(self._snapshot.campaign))

    def _missed_a_field(self, header: dict[str, Any], line: Line) -> bool:
        layout = self._snapshot.layout
        given = dict(zip(header["inputs"], line["inputs"], strict=True))
        if given.keys() != set(layout.columns):
            return False
        values = layout.arguments(np.array([given[column] for column in layout.columns]))
        settings = next(it for key, it in header["levels"].items() if line["key"].startswith(key))
        return missed_a_field(self._fields, values | settings | {"seed": line.get("seed", 0)})
