"""On `ltk`: the theorem's sizes for several values of τ, against the sizes that the paper ran.

python -m benchmarks.allocation
"""

from __future__ import annotations

import numpy as np

import mlcf
from benchmarks.planning_trials import print_row, rmse
from benchmarks.problems import PROBLEMS
from mlcf.inference.norms import rkhs_norm
from mlcf.planning.allocation import mlcf_sizes, term_costs

BUDGET, PAPERS = 0.255, (207, 23, 2)
REPLICATES = 25
PILOTS = 30, 150


def main() -> None:
    problem = PROBLEMS["ltk"]
    costs, dimension = term_costs(problem.costs), problem.dimension
    norms = [
        np.array([rkhs_norm(level, None)[0] for level in problem.levels(0, sizes=[pilot] * 3)])
        for pilot in PILOTS
    ]
    for pilot, found in zip(PILOTS, norms, strict=True):
        print(f"Norms over the first term's, from {pilot} points: {(found / found[0]).round(4)}")
    plans = {
        f"τ = {t}": mlcf_sizes(norms[0], costs, BUDGET, dimension, t, 2) for t in (1, 4, 8, 16)
    }
    print_row(["Sizes from", "Sizes", "RMSE", "Spread of each term's estimate"], header=True)
    for name, sizes in (plans | {"The paper": PAPERS}).items():
        results = [
            mlcf.estimate(problem.levels(replicate, sizes=sizes), method="mlcf")
            for replicate in range(REPLICATES)
        ]
        spreads = np.std([[level.mean for level in it.levels] for it in results], axis=0, ddof=1)
        error = rmse(it.mean - problem.mean for it in results)
        terms = ", ".join(f"{it:.1e}" for it in spreads)
        print_row([name, ", ".join(map(str, sizes)), f"{error:.1e}", terms])


if __name__ == "__main__":
    main()
