"""At equal cost: the RMSE of `auto` against the best MLMC, and against the peers.

python -m benchmarks.planning [PROBLEM ...] [--replicates N] [--peers]
"""

from __future__ import annotations

import numpy as np

from benchmarks.planning_trials import arguments, best_mlmc_rmse, print_row, rmse, trial
from benchmarks.problems import Problem

WORST_RATIO = 1.25
SMOOTH_GAIN = 100


def peer_cells(problem: Problem, budget: float, replicates: int) -> list[str]:
    """They take independent inputs only, so a posterior has no figures."""
    from benchmarks import peers

    if problem.inputs is None:
        return ["–", "–"]
    return [
        f"{rmse(method(problem, r, budget)[0] - problem.mean for r in range(replicates)):.1e}"
        for method in (peers.mlqmc_in_budget, peers.mlblue_in_budget)
    ]


def main() -> int:
    given = arguments(__doc__, replicates=30)
    names = ["Problem", "Smooth", "Budget", "Runs", "`auto`", "Best MLMC"]
    names += ["MLQMC", "MLBLUE"] * given.peers + ["Gain on MLMC", "Covered", "Rounds", "Seconds"]
    print_row(names, header=True)
    gains, overspent = {}, 0
    for problem in given.problems:
        trials = [trial(problem, r, budget=problem.budget) for r in range(given.replicates)]
        ours, baseline = rmse(t.error for t in trials), best_mlmc_rmse(problem, problem.budget)
        gains[problem.name] = baseline / ours
        overspent += sum(t.cost > problem.budget * (1 + 1e-9) for t in trials)
        runs = np.median([t.runs for t in trials], axis=0)
        print_row(
            [
                problem.name,
                "yes" if problem.smooth else "no",
                f"{problem.budget:g}",
                ", ".join(f"{count:.0f}" for count in runs),
                f"{ours:.1e}",
                f"{baseline:.1e}",
                *(peer_cells(problem, problem.budget, given.replicates) if given.peers else []),
                f"{float(f'{baseline / ours:.2g}'):,.12g}",
                f"{np.mean([abs(t.error) <= t.half_width for t in trials]):.0%}",
                f"{np.mean([t.rounds for t in trials]):.1f}",
                f"{np.mean([t.seconds for t in trials]):.2f}",
            ]
        )
    worst = 1 / min(gains.values())
    smooth = [gains[problem.name] for problem in given.problems if problem.smooth]
    print(f"\nLargest RMSE over the best MLMC's: {worst:.2g} (at most {WORST_RATIO})")
    if smooth:
        print(f"Median gain where smooth: {np.median(smooth):,.0f} (at least {SMOOTH_GAIN})")
    print(f"Replicates over their budget: {overspent}")
    return int(overspent > 0 or worst > WORST_RATIO or np.median(smooth or np.inf) < SMOOTH_GAIN)


if __name__ == "__main__":
    raise SystemExit(main())
