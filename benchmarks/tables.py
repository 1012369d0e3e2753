"""`mlcf estimate` on large and on real tables.

python -m benchmarks.tables memory [--rows N] [--forms NAME…]
python -m benchmarks.tables tsunami FOLDER/runs_32.csv
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mlcf

MOST_BYTES = 1e9
# The largest gap between two forms, as a share of the standard error. A workbook has 16 digits.
MOST_GAP = 1e-6

RANGES = {"x1": (0.125, 0.5), "x2": (100, 200), "x3": (5, 15)}
INPUTS = [stats.uniform(low, high - low) for low, high in RANGES.values()]
OUTPUTS = ["energy_flux", "momentum_flux"]

Save = Callable[[pd.DataFrame, Path], Any]


def _text(encoding: str = "utf-8", above: str = "", **options: Any) -> Save:
    def save(table: pd.DataFrame, path: Path) -> None:
        with path.open("w", encoding=encoding, newline="") as file:
            file.write(above)
            table.to_csv(file, index=False, **options)

    return save


FORMS: dict[str, Save] = {
    "clean.csv": _text(),
    "tabs.tsv": _text(sep="\t"),
    "workbook.xlsx": lambda table, path: table.to_excel(path, index=False),
    "arrays.nc": lambda table, path: table.to_xarray().to_netcdf(path),
    "shuffled.csv": lambda table, path: _text()(table.sample(frac=1, random_state=0), path),
    "levels_from_1.csv": lambda table, path: _text()(table.assign(level=table.level + 1), path),
    "named_levels.csv": lambda table, path: _text()(
        table.assign(level=np.array(list("vwxyz"))[table.level]), path
    ),
    "utf16.csv": _text("utf-16"),
    "cp1252.csv": _text("cp1252", "Flux d'énergie\n"),
    "byte_order_mark.csv": _text("utf-8-sig"),
    "decimal_commas.csv": _text(sep=";", decimal=","),
    "title_and_comment.csv": _text(above="Tsunami runs\n# one replicate\n\n"),
    "blank_rows.csv": _text(lineterminator="\r\n\r\n"),
    "header_case.csv": lambda table, path: _text()(
        table.rename(columns=lambda name: f" {name.upper()} "), path
    ),
    "fortran.csv": _text(float_format=lambda value: f"{value:.17E}".replace("E", "D")),
}
LARGE_FORMS = ("clean.csv", "decimal_commas.csv", "fortran.csv", "arrays.nc")


def estimate(table: Path, **more: Any) -> tuple[dict[str, Any], Any]:
    """What the command prints, and the resources that it used."""
    inputs = {
        name: {"distribution": "uniform", "low": low, "high": high}
        for name, (low, high) in RANGES.items()
    }
    campaign = table.with_suffix(".yaml")
    campaign.write_text(json.dumps({"inputs": inputs, **more}))
    program = Path(sys.executable).with_name("mlcf")
    command = map(str, [program, "estimate", table, "--campaign", campaign, "--json"])
    with subprocess.Popen(list(command), stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        return json.loads(printed), os.wait4(process.pid, 0)[2]


def tsunami(source: Path, folder: Path) -> bool:
    """The first replicate in every form, against `mlcf.estimate` of terms paired by pandas."""
    table = pd.read_csv(source, converters=dict.fromkeys([*RANGES, *OUTPUTS], float))
    table = table[table.replicate == table.replicate.min()].reset_index(drop=True)
    levels = []
    for level, runs in table.groupby(table.groupby(list(RANGES))["level"].transform("max")):
        at = {key: it.set_index(list(RANGES))[OUTPUTS] for key, it in runs.groupby("level")}
        values = at[level] - at.get(level - 1, 0)
        levels.append(mlcf.Level(values.index.to_frame(), values))
    result = mlcf.estimate(levels, INPUTS)
    expected = np.array([result.mean, result.std_error])
    print(result, "\n\n| Form | Gap to Python, in standard errors |\n|---|---|")
    gaps = []
    for name, save in FORMS.items():
        save(table, folder / name)
        named = {"level_names": list("vwxyz")} if name == "named_levels.csv" else {}
        outputs = estimate(folder / name, **named)[0]["outputs"].values()
        found = np.array([[output[key] for output in outputs] for key in ("mean", "std_error")])
        gaps.append(np.max(np.abs(found - expected) / result.std_error))
        print(f"| {name} | {gaps[-1]:.1g} |", flush=True)
    return max(gaps) <= MOST_GAP


def write_large(rows: int, folder: Path, forms: list[str]) -> None:
    """Three disjoint levels, with three inputs and two outputs."""
    rng = np.random.default_rng(0)
    runs = []
    for term, share in enumerate((0.6, 0.15, 0.05)):
        x = np.array([it.rvs(round(share * rows), random_state=rng) for it in INPUTS])
        for level in range(max(term - 1, 0), term + 1):
            flux = x[0] * x[1] + np.sin(x[2]) / 4**level
            columns = dict(zip([*RANGES, *OUTPUTS], [*x, flux, flux * x[2]], strict=True))
            runs.append(pd.DataFrame({"level": level, **columns}))
    table = pd.concat(runs).sample(frac=1, random_state=0).reset_index(drop=True)
    for name in forms:
        FORMS[name](table, folder / name)


def memory(rows: int, folder: Path, forms: list[str]) -> bool:
    """The whole command. With mlmc, nearly all of it is reading and pairing."""
    # A process starts with its parent's peak memory, so this one must stay small.
    with ProcessPoolExecutor(1) as writer:
        writer.submit(write_large, rows, folder, forms).result()
    print(
        "| Form | Method | Rows | File (MB) | Peak memory (MB) | CPU (s) |",
        "|---" * 6 + "|",
        sep="\n",
    )
    peaks = []
    for name, method in [*((name, "mlmc") for name in forms), (forms[0], "auto")]:
        found, used = estimate(folder / name, estimator={"method": method})
        peaks.append(used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
        size, seconds = (folder / name).stat().st_size, used.ru_utime + used.ru_stime
        cells = f"{sum(found['runs']):,} | {size / 1e6:.0f} | {peaks[-1] / 1e6:.0f} | {seconds:.0f}"
        print(f"| {name} | {method} | {cells} |", flush=True)
    return max(peaks) < MOST_BYTES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    large = commands.add_parser("memory")
    large.add_argument("--rows", type=int, default=1_000_000)
    large.add_argument("--forms", nargs="+", choices=FORMS, default=LARGE_FORMS)
    commands.add_parser("tsunami").add_argument("table", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if args.command == "memory":
            met = memory(args.rows, Path(folder), args.forms)
        else:
            met = tsunami(args.table, Path(folder))
    print("The target is met." if met else "The target is missed.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
