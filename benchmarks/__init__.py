"""The benchmarks. Each writes its raw table to the folder `data`, and prints a summary."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mlcf

DATA = Path(__file__).parent / "data"
Row = dict[str, Any]


def write_table(path: Path, rows: Sequence[Mapping[str, Any]], digits: int = 5) -> None:
    """Write rows as CSV, each labelled with the release that was measured."""
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = dict.fromkeys(["release", *(key for row in rows for key in row)])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(columns), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            cells = {k: f"{v:.{digits}g}" if isinstance(v, float) else v for k, v in row.items()}
            writer.writerow({"release": mlcf.__version__, **cells})
    print(f"Wrote {len(rows)} rows to {path}, with the mlcf in {Path(mlcf.__file__).parent}.")


def read_table(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print rows as an aligned Markdown table, with three digits of each float."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(column, "") for column in columns] for row in rows]
    lines = [columns, *([f"{v:.3g}" if isinstance(v, float) else str(v) for v in c] for c in cells)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |")


def rmse(errors: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(errors)))))
