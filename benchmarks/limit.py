"""The exact model's mean: coverage, error, and cost against Giles's adaptive MLMC.

python -m benchmarks.limit [PROBLEM ...] [--replicates N]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.planning_trials import print_row
from benchmarks.problems.discretised import DISCRETISED, Discretised
from mlcf.core.runs import Floats, Mask, Points
from mlcf.inference.refinement import Refinement
from mlcf.inputs.kinds import input_model
from mlcf.planning.goal import Goal, no_runs, run_rounds
from mlcf.planning.limit import LimitPlanner

# The tolerance, as a share of the output's standard deviation. A random path is only averaged.
TOLERANCE, TOLERANCE_OF_PATHS = 1e-4, 0.1
LEAST_COVERED, MOST_WRONG, LEAST_GAIN = 0.9, 0.01, 10
_MOMENT_POINTS = 4096
# As in Giles's mlmc.m: the bias's share of the squared error, and the first sizes.
_THETA, _FIRST_LEVELS, _FIRST_RUNS = 0.25, 3, 10
_MOST_LEVELS = 60


@dataclass(frozen=True)
class Trial:
    error: float
    half_width: float
    cost: float
    finest: int
    met: bool


class Moments:
    """Of the differences between levels that double, from Sobol points.

    MLMC needs finer levels than can be run here. Their moments go on at the last measured rates.
    """

    def __init__(self, problem: Discretised) -> None:
        model = input_model(problem.inputs)
        self.x = model.following(model.no_points(), _MOMENT_POINTS, 12345).x
        first = problem.counts[0]
        counts = first * 2 ** np.arange(int(np.log2(problem.counts[-1] / first)) + 1)
        values = np.array([problem.solve(self.x, int(count)) for count in counts])
        self.sd, self._first_variances = values[-1].std(), values.var(axis=1)
        terms = np.diff(values, axis=0, prepend=0)
        further = np.arange(1, _MOST_LEVELS)
        means, variances = terms.mean(axis=1), terms.var(axis=1)
        self._means = np.append(means, means[-1] * 2.0 ** (-problem.order * further))
        self._variances = np.append(
            variances, variances[-1] * (variances[-1] / variances[-2]) ** further
        )
        self._costs = (first * 2.0 ** np.arange(len(self._means))) ** problem.power

    def giles_cost(self, rmse: float, seed: int) -> float:
        """From the best of the first four levels to start at."""
        return min(self._adaptive(start, rmse, np.random.default_rng(seed)) for start in range(4))

    def _adaptive(self, start: int, rmse: float, random: np.random.Generator) -> float:
        """Algorithm 1 of Giles (2015). Its sums would take up to 1e10 runs, so they are drawn from
        their normal distributions, and it is given the true variances."""
        means, costs = self._means[start:], self._costs[start:]
        variances = np.append(self._first_variances[start], self._variances[start + 1 :])
        costs = costs + np.append(0, costs[:-1])
        made, sums, wanted = np.zeros((3, len(means)))
        count = _FIRST_LEVELS
        wanted[:count] = _FIRST_RUNS
        while count < len(means):
            more = np.maximum(wanted - made, 0)
            sums += random.normal(more * means, np.sqrt(more * variances))
            made += more
            work = np.sqrt(variances * costs)[:count].sum() / ((1 - _THETA) * rmse**2)
            wanted[:count] = np.ceil(np.sqrt(variances / costs)[:count] * work)
            if (wanted - made > 0.01 * made).any():
                continue
            sizes = np.abs(sums[1:count] / made[1:count])
            alpha = max(0.5, -np.polyfit(np.arange(count - 1), np.log2(sizes), 1)[0])
            last = sizes[::-1][:3]
            left = (last / 2 ** (alpha * np.arange(len(last)))).max() / (2**alpha - 1)
            if left <= np.sqrt(_THETA) * rmse:
                break
            wanted[count], count = 1, count + 1
        return float(made @ costs)


def trial(problem: Discretised, tolerance: float, seed: int) -> Trial:
    def simulate(points: Points, wanted: Mask) -> Floats:
        values = np.full((*wanted.shape, 1), np.nan)
        for level in np.flatnonzero(wanted.any(axis=0)).tolist():
            rows = wanted[:, level]
            values[rows, level, 0] = problem.solve(points.x[rows], problem.counts[level])
        return values

    model, costs = input_model(problem.inputs), np.array(problem.counts) ** float(problem.power)
    refinement = Refinement.of([*map(problem.settings, problem.counts)], problem.limit)
    goal = Goal(len(costs), tuple(costs), tolerance=tolerance, seed=seed)
    empty = no_runs(model.no_points(), len(costs))
    runs, rounds = run_rounds(LimitPlanner(model, refinement), empty, goal, simulate)
    last, made = rounds[-1], runs.tried.sum(axis=0)
    assert last.mean is not None and last.half_width is not None
    figures = last.mean[0] - problem.mean, last.half_width[0], made @ costs
    return Trial(*figures, int(np.flatnonzero(made)[-1]), last.stop == "tolerance")


def main(problems: Sequence[Discretised] = DISCRETISED) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PROBLEM")
    parser.add_argument("--replicates", type=int, default=6)
    given = parser.parse_args()
    headings = ["Problem", "Kind", "Order", "Misleads", "Finest run", "Met", "Covered", "RMSE"]
    print_row([*headings, "Half-width", "Bias / error", "Cost", "MLMC's cost / ours"], header=True)
    misses, gains, savings = [], [], []
    for problem in (it for it in problems if it.name in (given.names or [it.name])):
        moments = Moments(problem)
        tolerance = moments.sd * (TOLERANCE_OF_PATHS if problem.kind == "SDE" else TOLERANCE)
        trials = [trial(problem, tolerance, seed) for seed in range(given.replicates)]
        errors, halves, costs = np.array([(abs(t.error), t.half_width, t.cost) for t in trials]).T
        finest = [problem.counts[t.finest] for t in trials]
        exact = problem.exact(moments.x)
        biases = {it: abs(np.mean(problem.solve(moments.x, it) - exact)) for it in set(finest)}
        rmse, half = np.sqrt(np.mean(errors**2)), np.sqrt(np.mean(halves**2))
        # MLMC is asked for no more than our interval claims, though our error is often smaller.
        theirs = [moments.giles_cost(max(rmse, half / 1.96), seed) for seed in range(5)]
        misses += (errors / halves).tolist()
        gains.append(np.median([biases[it] for it in finest] / errors))
        savings.append(np.mean(theirs) / costs.mean())
        about = [problem.name, problem.kind, f"{problem.order:g}", "yes" * problem.misleads]
        shares = np.mean([t.met for t in trials]), np.mean(errors <= halves)
        print_row(
            [
                *about,
                f"{int(np.median(finest))} of {problem.counts[-1]}",
                *(f"{it:.0%}" for it in shares),
                *(f"{it:.1e}" for it in (rmse, half)),
                *(f"{float(f'{it:.2g}'):,.12g}" for it in (gains[-1], costs.mean(), savings[-1])),
            ]
        )
    covered, wrong = np.mean(np.array(misses) <= 1), np.mean(np.array(misses) > 3)
    gain, saving = np.median(gains), np.median(savings)
    print(f"\nCovered: {covered:.1%} of {len(misses)} (at least {LEAST_COVERED:.0%})")
    print(f"Over three half-widths off, warned of or not: {wrong:.1%} (at most {MOST_WRONG:.0%})")
    print(
        f"Median bias of the finest level run over the error: {gain:,.0f} (at least {LEAST_GAIN})"
    )
    print(f"Median cost of MLMC over ours: {saving:,.0f} (at least {LEAST_GAIN})")
    return int(covered < LEAST_COVERED or wrong > MOST_WRONG or min(gain, saving) < LEAST_GAIN)


if __name__ == "__main__":
    raise SystemExit(main())
