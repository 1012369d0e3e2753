"""Runs that come as a table: a million rows, and real runs of a five-level tsunami simulator.

    python -m benchmarks.tables memory [--rows N] [--forms NAME ...]
    python -m benchmarks.tables tsunami --runs FOLDER    # the estimators' errors
    python -m benchmarks.tables forms --runs FOLDER      # one table, as users save it

FOLDER holds runs_32.csv and runs_160.csv, each with 20 replicates and a row for every run:
replicate, level, x1, x2, x3, energy_flux, momentum_flux. The runs are those of Li, Giles, Karvonen,
Guillas and Briol, Multilevel Bayesian Quadrature (2023). Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mlcf
from benchmarks import Row, Target, column, judge, options, write_table
from benchmarks.accuracy import Outcome

MOST_MEGABYTES = 1000
# The largest gap between two forms, as a share of the standard error. A workbook has 16 digits.
MOST_GAP = 1e-6

RANGES = {"x1": (0.125, 0.5), "x2": (100, 200), "x3": (5, 15)}
INPUTS = [stats.uniform(low, high - low) for low, high in RANGES.values()]
MEANS = {"energy_flux": 8522.0, "momentum_flux": 8497.9}  # each ±0.7
OUTPUTS = list(MEANS)
LARGEST_RMSE = {"runs_32.csv": 110, "runs_160.csv": 12.5}

Save = Callable[[pd.DataFrame, Path], Any]


def _text(encoding: str = "utf-8", above: str = "", **settings: Any) -> Save:
    def save(table: pd.DataFrame, path: Path) -> None:
        with path.open("w", encoding=encoding, newline="") as file:
            file.write(above)
            table.to_csv(file, index=False, **settings)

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


def replicates(source: Path) -> list[pd.DataFrame]:
    table = pd.read_csv(source, converters=dict.fromkeys([*RANGES, *OUTPUTS], float))
    return [part.reset_index(drop=True) for _, part in table.groupby("replicate")]


def paired(table: pd.DataFrame, *, disjoint: bool = False) -> list[mlcf.Level]:
    """Pair the runs of a replicate into terms.

    Every run of level 0 serves the first term. If `disjoint`, as the command reads such a table,
    those that serve the second do not.
    """
    at = [runs.set_index(list(RANGES))[OUTPUTS] for _, runs in table.groupby("level")]
    terms = [at[0], *((fine - coarse).dropna() for coarse, fine in itertools.pairwise(at))]
    if disjoint:
        terms[0] = terms[0].drop(terms[1].index)
    return [mlcf.Level(values.index.to_frame(), values) for values in terms]


def tsunami(source: Path) -> Iterator[Row]:
    for name in LARGEST_RMSE:
        runs = [paired(table) for table in replicates(source / name)]
        for method in ("auto", "mlbq", "mlcf", "mlmc"):
            results = [mlcf.estimate(levels, INPUTS, method=method) for levels in runs]
            for j, (output, mean) in enumerate(MEANS.items()):
                outcome = Outcome.of([result[j] for result in results], mean)
                row = {"file": name, "method": method, "output": output, "rmse": outcome.rmse}
                half_width = np.median(outcome.half_widths)
                yield row | {"covered": outcome.coverage, "half_width": half_width}


def saved_forms(source: Path, folder: Path) -> Iterator[Row]:
    """Give the command one replicate in every form, and find its gap to `mlcf.estimate`."""
    table = replicates(source / "runs_32.csv")[0]
    result = mlcf.estimate(paired(table, disjoint=True), INPUTS)
    expected = np.array([result.mean, result.std_error])
    for name, save in FORMS.items():
        save(table, folder / name)
        named = {"level_names": list("vwxyz")} if name == "named_levels.csv" else {}
        outputs = estimate(folder / name, **named)[0]["outputs"].values()
        printed = np.array([[output[key] for output in outputs] for key in ("mean", "std_error")])
        yield {"form": name, "gap": np.max(np.abs(printed - expected) / result.std_error)}


def write_large(rows: int, folder: Path, forms: list[str]) -> None:
    """Three disjoint levels, with three inputs and two outputs."""
    rng = np.random.default_rng(0)
    runs = []
    for term, share in enumerate((0.6, 0.15, 0.05)):
        x = np.array([given.rvs(round(share * rows), random_state=rng) for given in INPUTS])
        for level in range(max(term - 1, 0), term + 1):
            flux = x[0] * x[1] + np.sin(x[2]) / 4**level
            columns = dict(zip([*RANGES, *OUTPUTS], [*x, flux, flux * x[2]], strict=True))
            runs.append(pd.DataFrame({"level": level, **columns}))
    table = pd.concat(runs).sample(frac=1, random_state=0).reset_index(drop=True)
    for name in forms:
        FORMS[name](table, folder / name)


def memory(rows: int, folder: Path, forms: list[str]) -> Iterator[Row]:
    """The whole command. With mlmc, nearly all of it is reading and pairing."""
    # A process starts with its parent's peak memory, so this one must stay small.
    with ProcessPoolExecutor(1) as writer:
        writer.submit(write_large, rows, folder, forms).result()
    for name, method in [*((name, "mlmc") for name in forms), (forms[0], "auto")]:
        printed, used = estimate(folder / name, estimator={"method": method})
        yield {
            "form": name,
            "method": method,
            "rows": sum(printed["runs"]),
            "file_mb": (folder / name).stat().st_size / 1e6,
            "peak_mb": used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
            "seconds": used.ru_utime + used.ru_stime,
        }


def targets(part: str, rows: list[Row]) -> Iterator[Target]:
    if part == "memory":
        yield "Peak memory, in MB", column(rows, "peak_mb").max(), "≤", MOST_MEGABYTES
    if part == "forms":
        yield "Largest gap, in standard errors", column(rows, "gap").max(), "≤", MOST_GAP
    for row in rows:
        if (row.get("method"), row.get("output")) == ("auto", "energy_flux"):
            yield f"{row['file']}: RMSE", row["rmse"], "≤", LARGEST_RMSE[row["file"]]
            yield f"{row['file']}: covered", row["covered"], "≥", 0.9


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("part", choices=("memory", "tsunami", "forms"))
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=LARGE_FORMS)
    parser.add_argument("--runs", type=Path, default=Path(), help="the folder of the tsunami runs")
    given = parser.parse_args()
    missing = [name for name in LARGEST_RMSE if not (given.runs / name).is_file()]
    if missing and given.part != "memory":
        parser.error(f"give --runs a folder that holds {' and '.join(missing)}")
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "memory": memory(given.rows, Path(folder), given.forms),
            "tsunami": tsunami(given.runs),
            "forms": saved_forms(given.runs, Path(folder)),
        }
        rows = list(parts[given.part])
    write_table(given.folder / f"tables-{given.part}.csv", rows)
    return judge(targets(given.part, rows))


if __name__ == "__main__":
    sys.exit(main())
