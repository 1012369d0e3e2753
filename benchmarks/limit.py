"""The exact model's mean: coverage, error, and cost against Giles's adaptive MLMC.

python -m benchmarks.limit [PROBLEM ...] [--replicates N]
"""

from __future__ import annotations

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, column, judge, options, rmse, write_table
from benchmarks.problem import Floats, Inputs
from benchmarks.problems.discretised import DISCRETISED, Discretised

# The tolerance, as a share of the output's standard deviation. A random path is only averaged.
TOLERANCE, TOLERANCE_OF_PATHS = 1e-4, 0.1
_MOMENT_POINTS = 4096
# As in Giles's mlmc.m: the bias's share of the squared error, and the first sizes.
_THETA, _FIRST_LEVELS, _FIRST_RUNS = 0.25, 3, 10
_MOST_LEVELS = 60


class Moments:
    """Of the differences between levels that double, from Sobol points.

    MLMC needs finer levels than can be run here. Their moments go on at the last measured rates.
    """

    def __init__(self, problem: Discretised) -> None:
        self.x = Inputs(problem.inputs).draw(np.random.default_rng(0), _MOMENT_POINTS, "sobol").x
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


def campaign(problem: Discretised, tolerance: float, seed: int) -> Any:
    levels = [problem.settings(count) for count in problem.counts]

    def simulator(a: Floats, b: Floats, **settings: float) -> Floats:
        return problem.solve(np.column_stack([a, b]), problem.counts[levels.index(settings)])

    return mlcf.run(
        simulator,
        vectorized=True,
        inputs=dict(zip("ab", problem.inputs, strict=True)),
        levels=levels,
        costs=[float(count) ** problem.power for count in problem.counts],
        limit=problem.limit,
        tolerance=tolerance,
        seed=seed,
        progress=False,
    )


def measure(problem: Discretised, replicates: int) -> Row:
    moments = Moments(problem)
    tolerance = moments.sd * (TOLERANCE_OF_PATHS if problem.kind == "SDE" else TOLERANCE)
    results = [campaign(problem, tolerance, seed) for seed in range(replicates)]
    errors = np.array([abs(result.mean - problem.mean) for result in results])
    halves = np.array([result.interval()[1] - result.mean for result in results])
    cost = np.mean([result.cost for result in results])
    finest = [problem.counts[np.flatnonzero(result.runs)[-1]] for result in results]
    exact = problem.exact(moments.x)
    biases = {count: abs(np.mean(problem.solve(moments.x, count) - exact)) for count in set(finest)}
    # MLMC is asked for no more than our interval claims, though our error is often smaller.
    aim = max(rmse(errors), rmse(halves) / 1.96)
    return {
        "problem": problem.name,
        "kind": problem.kind,
        "order": problem.order,
        "misleads": problem.misleads,
        "finest_run": f"{int(np.median(finest))} of {problem.counts[-1]}",
        "met": np.mean([result.stop == "tolerance" for result in results]),
        "covered": np.mean(errors <= halves),
        "far_off": np.mean(errors > 3 * halves),
        "rmse": rmse(errors),
        "half_width": rmse(halves),
        "bias_over_error": np.median([biases[count] for count in finest] / errors),
        "cost": cost,
        "saving_on_mlmc": np.mean([moments.giles_cost(aim, seed) for seed in range(5)]) / cost,
    }


def main() -> int:
    problems = {problem.name: problem for problem in DISCRETISED}
    given = options(__doc__, problems, replicates=6).parse_args()
    with threadpool_limits(1):
        rows = [measure(problems[name], given.replicates) for name in given.names]
    write_table(given.folder / "limit.csv", rows)
    gain, saving = (np.median(column(rows, name)) for name in ("bias_over_error", "saving_on_mlmc"))
    return judge(
        [
            ("Covered", column(rows, "covered").mean(), "≥", 0.9),
            ("Over three half-widths off", column(rows, "far_off").mean(), "≤", 0.01),
            ("Median bias of the finest level run, over the error", float(gain), "≥", 10),
            ("Median cost of MLMC over ours", float(saving), "≥", 10),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
