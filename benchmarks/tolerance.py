"""At equal tolerance: how often the true error is within it, and what that costs.

python -m benchmarks.tolerance [PROBLEM ...] [--replicates N] [--peers]
"""

from __future__ import annotations

import numpy as np

from benchmarks.planning_trials import Z95, arguments, best_mlmc_rmse, print_row, trial
from benchmarks.problems import Problem

POOLED_SHARE = 0.93
EACH_SHARE = 0.88


def mlmc_cost(problem: Problem, tolerance: float) -> float:
    """With known variances, so that it pays nothing for finding out when to stop."""
    large = 1e6 * problem.costs[-1]
    return large * (Z95 * best_mlmc_rmse(problem, large) / tolerance) ** 2


def peer_cells(problem: Problem, tolerance: float, replicates: int) -> list[str]:
    from benchmarks import peers

    if problem.inputs is None:
        return ["–"] * 3
    found = np.array([peers.mlqmc_to_tolerance(problem, r, tolerance) for r in range(replicates)])
    return [
        f"{np.mean(np.abs(found[:, 0] - problem.mean) <= tolerance):.0%}",
        cost_cell(found[:, 1].mean()),
        cost_cell(peers.mlblue_cost(problem, tolerance)),
    ]


def cost_cell(cost: float) -> str:
    return f"{float(f'{cost:.2g}'):,.12g}" if cost < 1e6 else f"{cost:.1e}"


def main() -> int:
    given = arguments(__doc__, replicates=200)
    names = ["Problem", "Tolerance", "Within", "Cost", "Rounds", "Seconds", "Best MLMC cost"]
    print_row(names + ["MLQMC within", "MLQMC cost", "MLBLUE cost"] * given.peers, header=True)
    shares = []
    for problem in given.problems:
        tolerance = problem.tolerance
        trials = [trial(problem, r, tolerance=tolerance) for r in range(given.replicates)]
        shares.append(
            np.mean([t.stop == "tolerance" and abs(t.error) <= tolerance for t in trials])
        )
        print_row(
            [
                problem.name,
                f"{tolerance:g}",
                f"{shares[-1]:.1%}",
                cost_cell(float(np.mean([t.cost for t in trials]))),
                f"{np.mean([t.rounds for t in trials]):.1f}",
                f"{np.mean([t.seconds for t in trials]):.2f}",
                cost_cell(mlmc_cost(problem, tolerance)),
                *(peer_cells(problem, tolerance, given.replicates) if given.peers else []),
            ]
        )
    print(f"\nWithin the tolerance, pooled: {np.mean(shares):.1%} (at least {POOLED_SHARE:.0%})")
    print(f"On the worst problem: {min(shares):.1%} (at least {EACH_SHARE:.0%})")
    return int(np.mean(shares) < POOLED_SHARE or min(shares) < EACH_SHARE)


if __name__ == "__main__":
    raise SystemExit(main())
