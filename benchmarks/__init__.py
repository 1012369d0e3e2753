"""The benchmarks. Each writes its raw table to the folder `data`, and prints a summary."""

from __future__ import annotations

import argparse
import csv
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mlcf

DATA = Path(__file__).parent / "data"
Row = dict[str, Any]
# What is measured, its figure, "≤" or "≥", and the limit.
Target = tuple[str, float, str, float]


def options(
    description: str | None, names: Collection[str] = (), replicates: int | None = None
) -> argparse.ArgumentParser:
    """Make a benchmark's parser. Its `names` are all of these, unless some are given."""

    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name} is not one of {', '.join(names)}")
        return name

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if names:
        parser.add_argument("names", nargs="*", type=known, default=list(names))
    if replicates is not None:
        parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--folder", type=Path, default=DATA, help="where the raw table goes")
    return parser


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
    cells = [[row.get(name, "") for name in columns] for row in rows]
    lines = [columns, *([f"{v:.3g}" if isinstance(v, float) else str(v) for v in c] for c in cells)]
    widths = [max(map(len, texts)) for texts in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |")


def judge(targets: Iterable[Target]) -> int:
    """Print the figures beside their targets, and give the exit status: 1 if any is missed."""
    rows = []
    for name, value, sign, limit in targets:
        met = value <= limit if sign == "≤" else value >= limit
        row = {"measure": name, "measured": float(value), "target": f"{sign} {limit:g}"}
        rows.append(row | {"verdict": "met" if met else "missed"})
    print_table(rows)
    return int(any(row["verdict"] == "missed" for row in rows))


def column(rows: Iterable[Row], name: str) -> NDArray[np.float64]:
    """Gather the numbers of the rows that have this column."""
    return np.array([row[name] for row in rows if row.get(name, "") != ""], dtype=float)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Find the least processor time that the work takes."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def rmse(errors: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(errors)))))
