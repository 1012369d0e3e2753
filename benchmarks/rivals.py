"""The mean of published test functions from 128 runs, beside the best of four rival methods.

    python -m benchmarks.rivals [FUNCTION ...] [--replicates 6] [--practice]

It needs the `peers` extra. The best rival is picked afterwards, for each function. Exits with
status 1 if a target is missed.
"""

from __future__ import annotations

import argparse

import numpy as np

import mlcf
from benchmarks import rival_rules
from benchmarks.planning_trials import print_row, rmse
from benchmarks.problems.published import PRACTICE, PUBLISHED, TestFunction, points

RUNS = 128
# Errors below this share of the output's standard deviation count as equal.
_TIE = 1e-7
_REFERENCE_NODES = 500_000


def reference(function: TestFunction) -> tuple[float, float]:
    """The mean and its doubt: by Sobol points, or by two large Gauss rules that agree better."""
    stored = function.reference["mean"], function.reference["doubt"]["mean"]
    if len(function.inputs) > 6:
        return stored
    most = min(_REFERENCE_NODES, 300 ** len(function.inputs))
    fine, coarse = (rival_rules.tensor_gauss(function, nodes) for nodes in (most, most // 4))
    agreeing = abs(fine - coarse) < stored[1] and abs(fine - stored[0]) < 5 * stored[1]
    return (fine, abs(fine - coarse)) if agreeing else stored


def rival_errors(function: TestFunction, mean: float, replicates: int) -> dict[str, float]:
    seeds = range(replicates)
    return {
        "Sobol": rmse(rival_rules.sobol(function, RUNS, seed) - mean for seed in range(40)),
        "chaos": rmse(rival_rules.sparse_chaos(function, RUNS, seed) - mean for seed in seeds),
        "Gauss": abs(rival_rules.tensor_gauss(function, RUNS) - mean),
        "sparse grid": min(abs(it - mean) for it in rival_rules.sparse_grids(function, RUNS)),
    }


def campaign(function: TestFunction, seed: int) -> mlcf.Result:
    names = [f"x{j}" for j in range(len(function.inputs))]
    return mlcf.run(
        lambda **given: function(np.column_stack([given[name] for name in names])),
        inputs=dict(zip(names, function.inputs, strict=True)),
        vectorized=True,
        costs=[1],
        budget=RUNS,
        seed=seed,
    )


def on_sobol_points(function: TestFunction, seed: int) -> float:
    """The same estimator without chosen points."""
    x = points(function.inputs, RUNS, "sobol", seed, 1)
    return float(mlcf.estimate([mlcf.Level(x, function(x))], function.inputs).mean)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", nargs="*")
    parser.add_argument("--replicates", type=int, default=6)
    parser.add_argument("--practice", action="store_true", help="those that methods are tuned on")
    given = parser.parse_args()
    functions = [TestFunction(name) for name in given.functions]
    columns = ["Function", "Inputs", "mlcf", "Sobol", "Chaos", "Gauss", "Sparse grid", "Lead"]
    print_row([*columns, "mlcf on Sobol points"], header=True)
    leads, covered = [], []
    for function in functions or (PRACTICE if given.practice else PUBLISHED):
        (mean, doubt), sd = reference(function), function.reference["sd"]
        results = [campaign(function, seed) for seed in range(given.replicates)]
        covered += [abs(it.mean - mean) <= it.interval()[1] - it.mean + 2 * doubt for it in results]
        ours = rmse(result.mean - mean for result in results)
        rivals, tie = rival_errors(function, mean, given.replicates), max(_TIE * sd, doubt)
        best = np.nanmin(list(rivals.values()))
        leads.append(max(best, tie) / max(ours, tie) if max(best, ours) > tie else np.nan)
        errors = (f"{error / sd:.1e}" for error in (ours, *rivals.values()))
        lead = "tie" if np.isnan(leads[-1]) else f"{float(f'{leads[-1]:.2g}'):g}"
        unchosen = rmse(on_sobol_points(function, seed) - mean for seed in range(given.replicates))
        print_row([function.name, str(len(function.inputs)), *errors, lead, f"{unchosen / sd:.1e}"])
    median, losses = np.nanmedian(leads), np.count_nonzero(np.array(leads) < 0.5)
    print(f"\nMedian lead, without ties: {median:.2g} (at least 2)")
    print(f"Losses by more than 2 times: {losses} of {len(leads)} (at most one in eight)")
    print(f"The intervals covered {np.mean(covered):.1%}.")
    return int(median < 2 or 8 * losses > len(leads))


if __name__ == "__main__":
    raise SystemExit(main())
