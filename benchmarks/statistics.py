"""The statistics beyond the mean, on published functions and on multilevel problems.

    python -m benchmarks.statistics [NAME ...] [--parts single multilevel rare] [--replicates 6]

It needs the `peers` extra, and exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks.index_peers import by_chaos, by_sampling
from benchmarks.problems import PROBLEMS
from benchmarks.problems.published import PRACTICE, PUBLISHED, points, reference_values
from mlcf.core.runs import Floats

Function = Callable[[Floats], Floats]

RUNS = 128
MULTILEVEL = ("beam", "heat", "ode", "overflow", "particles", "pendulum")
# Each fails beyond its own 0.1% quantile, on the side that is given.
RARE = {
    "FourBranch": "<",
    "RSSpeedReducerShaft": "<",
    "UndampedOscillator": "<",
    "RSDampedOscillator": "<",
    "Borehole": ">",
}
_PLAIN_REPLICATES, _INDEX_REPLICATES, _RARE_REPLICATES = 256, 2, 2
# An interval counts as covering if it comes within the reference's own error.
_DOUBTS, _INDEX_DOUBT = 2, 2e-4


@dataclass
class Score:
    """One problem's outcomes. The first three have a column for sd, quantile and probability."""

    name: str
    reference: dict[str, Any]
    plain: Floats
    errors: list[Floats] = field(default_factory=list)
    covered: list[Floats] = field(default_factory=list)
    wrong: list[Floats] = field(default_factory=list)
    index_errors: list[list[float]] = field(default_factory=list)
    index_covered: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, reference: dict[str, Any], samples: Floats) -> Score:
        """`samples` has a row for each replicate of plain Monte Carlo."""
        above = (samples > reference["q90"]).mean(axis=1)
        each = np.array([samples.std(axis=1, ddof=1), np.quantile(samples, 0.95, axis=1), above])
        return cls(name, reference, _rms(each.T - _truth(reference)))

    def add(self, result: mlcf.Result) -> None:
        reference, truth = self.reference, _truth(self.reference)
        found = result.sd(), result.quantile(0.95), result.probability(above=reference["q90"])
        lower, upper = np.transpose([it.interval() for it in found])
        doubt = _DOUBTS * np.array([reference["doubt"][it] for it in ("sd", "q95", "above_q90")])
        self.errors.append(np.array([it.value for it in found]) - truth)
        self.covered.append((lower - doubt <= truth) & (truth <= upper + doubt))
        far = np.abs(self.errors[-1]) > 3 * (upper - lower) / 2 + doubt
        self.wrong.append(far & [not it.warnings for it in found])

    def add_indices(self, result: mlcf.Result, *rivals: Floats) -> None:
        found, truth = result.sensitivity().total, np.minimum(self.reference["total"], 1)
        lower, upper = found.interval()
        self.index_errors.append([np.abs(it - truth).max() for it in (found.value, *rivals)])
        inside = (lower - _INDEX_DOUBT <= truth) & (truth <= upper + _INDEX_DOUBT)
        self.index_covered.append(inside.mean())

    @property
    def gains(self) -> Floats:
        return self.plain / _rms(self.errors)

    def row(self) -> str:
        indices = np.mean(self.index_errors, axis=0) if self.index_errors else []
        cells = [f"{gain:,.0f}" if gain >= 10 else f"{gain:.1f}" for gain in self.gains]
        cells += [f"{np.sum(self.covered)} of {np.size(self.covered)}"]
        return f"| {' | '.join([self.name, *cells, *(f'{it:.4f}' for it in indices)])} |"


def single(function: Any, replicates: int) -> Score:
    """The replicates take turns: random points, Sobol points, and the planner's own."""
    inputs = function.inputs
    plain = function(points(inputs, RUNS * _PLAIN_REPLICATES, "iid", 2))
    score = Score.of(function.name, function.reference, plain.reshape(-1, RUNS))
    for replicate in range(replicates):
        design = ("iid", "sobol", None)[replicate % 3]
        if design is None:
            score.add(_campaign(function, inputs, budget=RUNS, seed=replicate))
            continue
        x = points(inputs, RUNS, design, 3, replicate)
        result = mlcf.estimate([mlcf.Level(x, values := function(x))], inputs)
        score.add(result)
        if replicate < _INDEX_REPLICATES:
            sampled = by_sampling(function, inputs, RUNS, replicate)
            score.add_indices(result, sampled, by_chaos(x, values, inputs))
    return score


def multilevel(name: str, replicates: int) -> Score:
    """Disjoint and nested terms take turns. Monte Carlo spends as much on the finest level."""
    problem = PROBLEMS[name]
    inputs, sizes, costs = problem.inputs or [], problem.sizes, np.array(problem.costs)
    finest = partial(_at_level, problem.function, len(costs) - 1)
    count = round(sizes @ (costs + np.append(0, costs[:-1])) / costs[-1])
    plain = finest(points(inputs, count * _PLAIN_REPLICATES, "iid", 2))
    score = Score.of(name, reference_values(finest, inputs, 2**15), plain.reshape(-1, count))
    for replicate in range(replicates):
        levels = []
        for term, size in enumerate(sizes):
            x = points(inputs, size, "iid", 3, replicate, term * (replicate % 2))
            levels.append(mlcf.Level(x, problem.term(x, term)))
        score.add(result := mlcf.estimate(levels, inputs))
        # The reference would take a noisy problem's noise for an effect of every input.
        if replicate < _INDEX_REPLICATES and name != "particles":
            score.add_indices(result)
    return score


def rare(function: Any) -> bool:
    """Whether every campaign finds the probability 0.001 to ±10% in 300 runs."""
    side, inputs, passed = RARE[function.name], function.inputs, True
    values = function(points(inputs, 2**21, "sobol", 4))
    limit = np.quantile(values, 0.001 if side == "<" else 0.999)
    aim = {"p": {"probability": f"value {side} {float(limit)!r}", "relative_tolerance": 0.1}}
    for seed in range(_RARE_REPLICATES):
        result = _campaign(function, inputs, budget=400, seed=seed, statistics=aim)
        found = result.statistics["p"]
        figures = "{:.3f} | {:.3f} to {:.3f}".format(*1000 * np.r_[found.value, found.interval()])
        print(f"| {function.name} | {len(inputs)} | {result.runs[0]} | {figures} | {result.stop} |")
        passed &= result.stop == "tolerance" and result.runs[0] <= 300
        passed &= abs(found.value - 0.001) <= 0.0001
    return passed


def summarise(scores: Iterable[Score]) -> bool:
    """Print each row as it comes, then the totals. True if they meet the targets."""
    done = []
    for score in scores:
        done.append(score)
        print(score.row(), flush=True)
    gains = np.array([it.gains for it in done])
    covered = np.vstack([it.covered for it in done]).mean(axis=0)
    wrong = np.vstack([it.wrong for it in done]).mean(axis=0)
    indexed = [it for it in done if it.index_errors]
    errors = np.median([np.mean(it.index_errors, axis=0) for it in indexed], axis=0)
    indices_covered = np.mean([it.index_covered for it in indexed])
    with np.printoptions(precision=4, suppress=True):
        print("median gain", np.median(gains, axis=0), "least gain", gains.min(axis=0))
        print("covered", covered, "confidently wrong", wrong)
        print("median of the largest index error", errors, f"covered {indices_covered:.3f}\n")
    accurate = np.median(gains, axis=0).min() >= 8 and gains.min() >= 1 / 1.5 and errors[0] <= 0.02
    return bool(accurate and min(covered.min(), indices_covered) >= 0.9 and wrong.max() <= 0.01)


def _campaign(function: Function, inputs: Sequence[Any], **keys: Any) -> Any:
    named = {f"x{j}": it for j, it in enumerate(inputs)}

    def simulator(**columns: Floats) -> Floats:
        return function(np.column_stack([columns[name] for name in named]))

    return mlcf.run(simulator, inputs=named, vectorized=True, costs=[1], **keys)


def _at_level(function: Callable[[Floats, int], Floats], level: int, x: Floats) -> Floats:
    return function(x, level)


def _truth(reference: dict[str, Any]) -> Floats:
    return np.array([reference["sd"], reference["q95"], reference["above_q90"]])


def _rms(errors: Any) -> Floats:
    return np.sqrt(np.mean(np.square(errors), axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these problems, published or for practice")
    parser.add_argument("--parts", nargs="+", default=["single", "multilevel", "rare"])
    parser.add_argument("--replicates", type=int, default=6)
    args = parser.parse_args()
    functions = [it for it in PUBLISHED + PRACTICE if it.name in args.names] or PUBLISHED
    names = [name for name in MULTILEVEL if name in args.names] or MULTILEVEL
    passed = True
    with threadpool_limits(1):
        if "single" in args.parts:
            print("| Function | Gains: sd | q95 | P | Covered | Index error | SALib | OpenTURNS |")
            passed &= summarise(single(it, args.replicates) for it in functions)
        if "multilevel" in args.parts:
            print("| Problem | Gains: sd | q95 | P | Covered | Index error |")
            passed &= summarise(multilevel(name, args.replicates) for name in names)
        if "rare" in args.parts:
            print("| Function | Inputs | Runs | 1000 P | 95% interval | Stop |")
            outcomes = [rare(it) for it in functions if it.name in RARE]
            passed &= all(outcomes)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
