"""Sets of models at equal cost: against rivals, in other orders, and against their own subsets.

    python -m benchmarks.ensembles [--peers] [--replicates N] [NAME ...]

`--peers` also runs PyApprox's AETC and SMT's co-kriging, which need the `peers` extra.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks import Row, column, judge, options, print_table, rmse, write_table
from benchmarks.problem import Floats, Problem
from benchmarks.problems import PROBLEMS
from benchmarks.problems.ensembles import ENSEMBLES

# The budget, in runs of the target.
TARGET_RUNS = 32
# These of the other benchmarks' problems are added. The estimator was developed on them.
_FAMILIAR = ("borehole", "darcy", "asian")
_SEEDS_COMPARED = 2
_MLBLUE_STEPS = 2000
# Co-kriging takes too long with more points or inputs than these.
_MOST_KRIGED, _MOST_KRIGED_INPUTS = 128, 10
_RIVALS = ("mlblue", "aetc", "co_kriging", "multilevel_sobol", "sobol")


class Ensemble:
    """A problem, with what the rivals are told for nothing: all models at some Sobol points."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.costs = problem, np.array(problem.costs, dtype=float)
        self.target, self.budget = len(self.costs) - 1, TARGET_RUNS * problem.costs[-1]
        self.x = problem.draw(0, 128 if problem.name == "bracket" else 4096, "sobol", 99).x
        self.values = np.array([problem.function(self.x, it) for it in range(self.target + 1)])

    def subsets(self) -> Iterator[list[int]]:
        """List every choice of models that ends with the target. The last has them all."""
        for size in range(self.target + 1):
            for others in itertools.combinations(range(self.target), size):
                yield [*others, self.target]

    def run(self, models: Sequence[int], seed: int) -> Any:
        """Run a campaign that lists these models, in this order."""
        listed = replace(
            self.problem,
            function=lambda x, level: self.problem.function(x, models[level]),
            costs=tuple(self.costs[list(models)].tolist()),
        )
        return listed.run(budget=self.budget, seed=seed)

    def mlblue(self, models: Sequence[int]) -> float:
        """Find the standard error of the best linear unbiased estimator at its optimal sizes.

        It is that of Schaden and Ullmann (2020), doi:10.1137/19M1263534, with known covariances
        and sizes that need not be whole. Each step rescales the budget's share of every group.
        """
        correlation, costs = np.atleast_2d(np.corrcoef(self.values[models])), self.costs[models]
        groups = [np.flatnonzero(it) for it in itertools.product((0, 1), repeat=len(models))][1:]
        precisions = np.zeros((len(groups), *correlation.shape))
        for precision, group in zip(precisions, groups, strict=True):
            block = np.ix_(group, group)
            precision[block] = np.linalg.inv(correlation[block]) / costs[group].sum()
        shares, wanted = np.ones(len(groups)), np.eye(len(models))[-1]
        for _ in range(_MLBLUE_STEPS):
            shares = np.maximum(shares / shares.sum(), 1e-12)
            solution = np.linalg.solve(np.tensordot(shares, precisions, 1), wanted)
            shares *= np.sqrt(np.maximum(solution @ precisions @ solution, 0))
        return float(self.values[-1].std() * np.sqrt(solution[-1] / self.budget))

    def sobol(self, models: Sequence[int], seed: int) -> float:
        """Find the error of a telescoping sum over scrambled Sobol points."""
        total, function = 0.0, self.problem.function
        for term, count in enumerate(self._sobol_sizes(models)[0]):
            x = self.problem.draw(seed, int(count), "sobol", term).x
            total += function(x, models[term]).mean()
            total -= function(x, models[term - 1]).mean() if term else 0
        return total - self.problem.mean

    def best_chain(self) -> list[int]:
        """Choose the two or more models whose Sobol points promise the least error."""
        return min(list(self.subsets())[1:], key=lambda it: self._sobol_sizes(it)[1])

    def _sobol_sizes(self, models: Sequence[int]) -> tuple[Floats, float]:
        """Double the term that gains most for its cost, if errors fall as 1 / n, while any can be.

        This also gives the variance that the sizes promise.
        """
        variances = np.diff(self.values[list(models)], axis=0, prepend=0).var(axis=1)
        own, sizes = self.costs[list(models)], np.ones(len(models))
        costs = own + np.append(0, own[:-1])
        while (affordable := sizes * costs <= self.budget - sizes @ costs).any():
            sizes[np.argmax(np.where(affordable, variances / (sizes**3 * costs), -1))] *= 2
        return sizes, float(variances @ sizes**-2)

    def aetc(self, seed: int) -> float:
        """Find the error of PyApprox's AETC, which pays for its own pilot, or NaN if it fails."""
        from pyapprox.optimization.minimize.scipy.slsqp import ScipySLSQPOptimizer
        from pyapprox.statest.aetc import AETCBLUE
        from pyapprox.util.backends.numpy import NumpyBkd

        problem, groups = self.problem, itertools.count()
        # Its rule for exploring is not free of units, so each model is standardised for it.
        centres, scales = self.values.mean(axis=1), self.values.std(axis=1)

        def model(level: int) -> Any:
            return lambda x: (
                ((problem.function(x.T, level) if x.size else np.empty(0)) - centres[level])[None]
                / scales[level]
            )

        def draw(nsamples: int, *, random_states: Any = None) -> Floats:
            return problem.draw(seed, int(nsamples), "iid", next(groups)).x.T

        models: Any = [model(level) for level in range(self.target, -1, -1)]
        costs: Any = self.costs[::-1] / self.costs[-1]
        optimizer: Any = ScipySLSQPOptimizer()
        sampler: Any = draw
        method: Any = AETCBLUE(models, sampler, costs, None, NumpyBkd(), optimizer=optimizer)
        try:
            mean = method.estimate(np.array(float(TARGET_RUNS)), return_dict=False)[0]
        except (RuntimeError, ValueError) as error:
            print(f"AETC failed on {problem.name}, seed {seed}: {error}")
            return np.nan
        return float(np.ravel(mean)[0] * scales[-1] + centres[-1] - problem.mean)

    def co_kriging(self, seed: int) -> float:
        """Find the error of SMT's MFK on nested Sobol points, with MLBLUE's best pair of models.

        Only the fit's misses are integrated, so the quadrature adds almost nothing to its error.
        """
        from smt.applications.mfk import MFK

        cheap = min(range(self.target), key=lambda it: self.mlblue([it, self.target]))
        many = int(min(self.budget / 2 / self.costs[cheap], _MOST_KRIGED))
        few = int((self.budget - many * self.costs[cheap]) / self.costs[-1])
        x = self.problem.draw(seed, many, "sobol").x
        fit = MFK(theta0=[0.1] * x.shape[1], n_start=3, print_global=False)
        fit.set_training_values(x, self.problem.function(x, cheap), name=0)
        fit.set_training_values(x[:few], self.problem.function(x[:few], self.target))
        with contextlib.redirect_stdout(io.StringIO()):
            fit.train()
        return float(np.mean(fit.predict_values(self.x).ravel() - self.values[-1]))


def _half_width(result: Any) -> float:
    return float(np.ptp(result.interval()) / 2)


def of_mlcf(ensemble: Ensemble, seeds: range) -> Row:
    *subsets, whole = ensemble.subsets()
    results = [ensemble.run(whole, seed) for seed in seeds]
    errors = np.abs([result.mean - ensemble.problem.mean for result in results])
    halves, compared = np.array([*map(_half_width, results)]), seeds[:_SEEDS_COMPARED]

    def width(models: Sequence[int]) -> float:
        return float(stats.gmean([_half_width(ensemble.run(models, seed)) for seed in compared]))

    others, own = whole[:-1], float(stats.gmean(halves[:_SEEDS_COMPARED]))
    orders = {(*others[::-1],), (*others[1::2], *others[::2])} - {(*others,)}
    widths = [own, *(width([*order, ensemble.target]) for order in sorted(orders))]
    # The subset is picked with another seed than it is measured with, so luck does not favour it.
    best = min(subsets, key=lambda subset: _half_width(ensemble.run(subset, len(seeds))))
    return {
        "runs": " ".join(f"{n:.0f}" for n in np.median([it.runs for it in results], axis=0)),
        "rmse": rmse(errors),
        "half_width": rmse(halves),
        "covered": np.mean(errors <= halves),
        "far_off": np.mean(errors > 3 * halves),
        "widest_over_narrowest_order": max(widths) / min(widths) if orders else "",
        "best_subset": " ".join(map(str, best)),
        "all_over_best_subset": own / width(best),
    }


def of_rivals(ensemble: Ensemble, seeds: range, peers: bool) -> Row:
    chain = ensemble.best_chain()
    row: Row = {
        "mlblue": ensemble.mlblue(list(range(ensemble.target + 1))),
        "multilevel_sobol": rmse(ensemble.sobol(chain, seed) for seed in seeds),
        "sobol": rmse(ensemble.sobol([ensemble.target], seed) for seed in seeds),
    }
    if peers:
        with warnings.catch_warnings(action="ignore"):
            errors = np.array([ensemble.aetc(seed) for seed in seeds])
            row |= {"aetc": rmse(errors[~np.isnan(errors)]), "aetc_failed": np.isnan(errors).sum()}
            if ensemble.x.shape[1] <= _MOST_KRIGED_INPUTS:
                row["co_kriging"] = rmse(ensemble.co_kriging(seed) for seed in seeds)
    return row


def measure(problem: Problem, seeds: range, peers: bool) -> Row:
    """Each rival's column has its root mean square error."""
    ensemble = Ensemble(problem)
    row: Row = {"problem": problem.name, "replicates": len(seeds), "budget": ensemble.budget}
    row |= of_mlcf(ensemble, seeds) | of_rivals(ensemble, seeds, peers)
    return row | {
        "over_best_rival": row["rmse"] / np.nanmin([row.get(it, np.nan) for it in _RIVALS])
    }


def main() -> int:
    problems = {it.name: it for it in ENSEMBLES} | {name: PROBLEMS[name] for name in _FAMILIAR}
    parser = options(__doc__, problems, replicates=5)
    parser.add_argument("--peers", action="store_true", help="run PyApprox and SMT too")
    given = parser.parse_args()
    with threadpool_limits(1):
        rows = [measure(problems[it], range(given.replicates), given.peers) for it in given.names]
    write_table(given.folder / "ensembles.csv", rows)
    print_table(rows)
    orders = column(rows, "widest_over_narrowest_order").max(initial=1)
    return judge(
        [
            ("Covered", column(rows, "covered").mean(), "≥", 0.9),
            (
                "Largest error over MLBLUE's",
                max(it["rmse"] / it["mlblue"] for it in rows),
                "≤",
                1.5,
            ),
            ("Widest half-width over narrowest, among orders", orders, "≤", 1.5),
            ("All models over the best subset", column(rows, "all_over_best_subset").max(), "≤", 2),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
