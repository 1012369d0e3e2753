"""The estimators on real runs of a five-level tsunami simulator.

    python -m benchmarks.tsunami FOLDER

FOLDER holds runs_32.csv and runs_160.csv, each with 20 replicates and a row for every run:
replicate, level, x1, x2, x3, energy_flux, momentum_flux. The runs are those of Li, Giles, Karvonen,
Guillas and Briol, Multilevel Bayesian Quadrature (2023). Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.accuracy import Outcome
from benchmarks.planning_trials import print_row
from mlcf.core.runs import Points, Runs
from mlcf.inference.combination import estimate_runs

_INPUTS = {
    "x1": stats.uniform(0.125, 0.375),
    "x2": stats.uniform(100, 100),
    "x3": stats.uniform(5, 10),
}
_MEANS = {"energy_flux": 8522.0, "momentum_flux": 8497.9}  # each ±0.7
_LARGEST_RMSE = {"runs_32.csv": 110, "runs_160.csv": 12.5}
_LEAST_COVERAGE = 0.9


def as_runs(table: pd.DataFrame) -> Runs:
    x, rows = np.unique(table[list(_INPUTS)].to_numpy(), axis=0, return_inverse=True)
    values = np.full((len(x), table["level"].max() + 1, len(_MEANS)), np.nan)
    values[rows, table["level"]] = table[list(_MEANS)]
    return Runs(Points.group(x), values, np.isfinite(values[:, :, 0]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if missing := [name for name in _LARGEST_RMSE if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {' and '.join(missing)}")
    print_row(["File", "Method", "Output", "RMSE", "Covered", "Median half-width"], header=True)
    met = True
    for name, largest in _LARGEST_RMSE.items():
        replicates = [as_runs(part) for _, part in pd.read_csv(folder / name).groupby("replicate")]
        for method in ("auto", "mlbq", "mlcf", "mlmc"):
            results = [estimate_runs(r, [*_INPUTS.values()], method=method)[0] for r in replicates]
            errors = np.array([result.mean - [*_MEANS.values()] for result in results])
            halves = np.array([result.interval()[1] - result.mean for result in results])
            for j, output in enumerate(_MEANS):
                found = Outcome(errors[:, j], halves[:, j])
                covered = f"{found.coverage * len(results):.0f} of {len(results)}"
                half = f"{np.median(found.half_widths):.0f}"
                print_row([name, f"`{method}`", output, f"{found.rmse:.1f}", covered, half])
                if method == "auto" and output == "energy_flux":
                    met &= found.rmse <= largest and found.coverage >= _LEAST_COVERAGE
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
