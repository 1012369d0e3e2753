"""Which runs make up an estimate. What they gave is in the store."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.runs import DESIGNS, Integers, Mask, Points
from mlcf.store.files import read_arrays, write_arrays


@dataclass(frozen=True)
class Ledger:
    """Points, and as (points, levels) where each is to be run."""

    points: Points
    wanted: Mask

    @classmethod
    def empty(cls, dimension: int, levels: int) -> Ledger:
        return cls(Points.group(np.empty((0, dimension))), np.zeros((0, levels), dtype=bool))

    @classmethod
    def of_terms(cls, points: Points, levels: int) -> Ledger:
        """Each point runs at the level of its term, and at the one below."""
        above = points.term[:, None] - np.arange(levels)
        return cls(points, (above == 0) | (above == 1))

    @classmethod
    def join(cls, *parts: Ledger) -> Ledger:
        return cls(Points.join([it.points for it in parts]), np.vstack([it.wanted for it in parts]))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Integers | Mask) -> Ledger:
        return Ledger(self.points[rows], self.wanted[rows])


def write_ledgers(path: Path, ledgers: Mapping[str, Ledger], about: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    for number, ledger in enumerate(ledgers.values()):
        columns = ledger.points.columns() | {"wanted": ledger.wanted}
        columns["design"] = np.zeros(len(ledger), dtype=np.int8)
        for code, design in enumerate(DESIGNS):
            columns["design"][ledger.points.design == design] = code
        arrays |= {f"{number}.{name}": column for name, column in columns.items()}
    write_arrays(path, arrays, {**about, "ledgers": list(ledgers), "designs": DESIGNS})


def read_ledgers(path: Path, only: str | None = None) -> tuple[dict[str, Ledger], dict[str, Any]]:
    _, about = read_arrays(path, members=())
    designs = np.array(about.pop("designs"))
    names = enumerate(about.pop("ledgers"))
    prefixes = {name: f"{number}." for number, name in names if only in (None, name)}
    arrays, _ = read_arrays(path, members=tuple(prefixes.values()))
    ledgers = {}
    for name, prefix in prefixes.items():
        columns = {it.removeprefix(prefix): arrays[it] for it in arrays if it.startswith(prefix)}
        wanted = columns.pop("wanted")
        columns["design"] = designs[columns["design"]]
        ledgers[name] = Ledger(Points(**columns), wanted)
    return ledgers, about
