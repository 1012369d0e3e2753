"""The statistics beyond the mean, on published, multilevel and random problems.

    python -m benchmarks.statistics [NAME ...] [--parts single multilevel rare random]

A gain is plain Monte Carlo's RMSE at the same cost over mlcf's. It needs the `peers` extra, and
exits with status 1 if a target is missed.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, Target, column, judge, options, peers, write_table
from benchmarks.generator import DEVELOPMENT, Case, cases
from benchmarks.problem import Floats, Problem
from benchmarks.problems import PROBLEMS
from benchmarks.problems.published import PUBLISHED, published, reference, reference_values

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
_STATISTICS = "sd", "q95", "above_q90"


def score(problem: Problem, truth: Row, results: Sequence[mlcf.Result], plain_runs: int) -> Row:
    """Judge the standard deviation, the 95% quantile and a probability of 10%."""
    x = problem.draw(0, plain_runs * _PLAIN_REPLICATES, group=300).x
    samples = problem.function(x, len(problem.costs) - 1).reshape(-1, plain_runs)
    above = (samples > truth["q90"]).mean(axis=1)
    plain = samples.std(axis=1, ddof=1), np.quantile(samples, 0.95, axis=1), above
    answers = [(r.sd(), r.quantile(0.95), r.probability(above=truth["q90"])) for r in results]
    row: Row = {"problem": problem.name}
    for name, theirs, ours in zip(_STATISTICS, plain, zip(*answers, strict=True), strict=True):
        value, doubt = truth[name], _DOUBTS * truth[f"{name}_doubt"]
        errors = np.array([abs(answer.value - value) for answer in ours])
        lower, upper = np.transpose([answer.interval() for answer in ours])
        far = errors > 3 * (upper - lower) / 2 + doubt
        row[f"gain_{name}"] = np.sqrt(np.mean((theirs - value) ** 2) / np.mean(errors**2))
        row[f"covered_{name}"] = np.mean((lower - doubt <= value) & (value <= upper + doubt))
        row[f"wrong_{name}"] = np.mean(far & [not answer.warnings for answer in ours])
    return row


def score_indices(truth: Row, results: Sequence[mlcf.Result], **rivals: list[Floats]) -> Row:
    """Judge the total Sobol indices by the largest error among them."""
    total, answers = np.minimum(truth["total"], 1), [r.sensitivity().total for r in results]
    lower, upper = np.swapaxes([answer.interval() for answer in answers], 0, 1)
    inside = (lower - _INDEX_DOUBT <= total) & (total <= upper + _INDEX_DOUBT)
    values = {"mlcf": [answer.value for answer in answers], **rivals}
    errors = {f"index_{k}": np.abs(v - total).max(axis=1).mean() for k, v in values.items()}
    return errors | {"covered_index": inside.mean()}


def single(name: str, replicates: int) -> Row:
    """The replicates take turns: random points, Sobol points, and the planner's own."""
    problem, results = published(name), []
    function, inputs = (lambda x: problem.function(x, 0)), problem.inputs.marginals or ()
    rivals: dict[str, list[Floats]] = {"salib": [], "openturns": []}
    for seed in range(replicates):
        if seed % 3 == 2:
            results.append(problem.run(budget=RUNS, seed=seed))
            continue
        levels = problem.levels(seed, ("iid", "sobol")[seed % 3], [RUNS])
        results.append(problem.estimate(levels))
        if seed < _INDEX_REPLICATES:
            x = np.asarray(levels[0].points)
            rivals["salib"].append(peers.indices_by_sampling(function, inputs, RUNS, seed))
            rivals["openturns"].append(peers.indices_by_chaos(x, function(x), inputs))
    row = score(problem, reference(name), results, RUNS)
    return row | score_indices(reference(name), results[:_INDEX_REPLICATES], **rivals)


def multilevel(name: str, replicates: int) -> Row:
    """Nested and disjoint terms take turns. Monte Carlo spends as much on the finest level."""
    problem = PROBLEMS[name]
    truth = reference_values(problem, 2**15)
    results = [problem.estimate(problem.levels(r, nested=r % 2 == 0)) for r in range(replicates)]
    row = score(
        problem,
        truth,
        results,
        round(float(problem.term_costs @ problem.sizes) / problem.costs[-1]),
    )
    # The reference would take a noisy problem's noise for an effect of every input.
    return row if name == "particles" else row | score_indices(truth, results[:_INDEX_REPLICATES])


def rare(name: str) -> Iterable[Row]:
    """Run campaigns that aim to find a probability of 0.001 to ±10%."""
    problem, side = published(name), RARE[name]
    values = problem.function(problem.draw(0, 2**21, "sobol", 400).x, 0)
    limit = float(np.quantile(values, 0.001 if side == "<" else 0.999))
    aim = {"p": {"probability": f"value {side} {limit!r}", "relative_tolerance": 0.1}}
    for seed in range(_RARE_REPLICATES):
        result = problem.run(budget=400, seed=seed, statistics=aim)
        lower, upper = result.statistics["p"].interval()
        row = {"problem": name, "inputs": problem.inputs.dimension, "runs": result.runs[0]}
        value = result.statistics["p"].value
        yield row | {"probability": value, "lower": lower, "upper": upper, "stop": result.stop}


def questions(case: Case) -> dict[str, tuple[Callable[[Any], Any], float, float]]:
    """How to ask a result for each statistic, with its truth and the error of that."""
    truth = case.truth
    # A limit lies a little beyond a quantile, so that no output that comes in steps is right on it.
    common, rare = (truth.quantile(p).value + 0.003 * truth.sd for p in (0.9, 0.998))
    return {
        "sd": (lambda result: result.sd(), truth.sd, 0),
        "q30": (lambda result: result.quantile(0.3), *truth.quantile(0.3)),
        "q95": (lambda result: result.quantile(0.95), *truth.quantile(0.95)),
        "p10": (lambda result: result.probability(above=common), *truth.probability(common)),
        "p0.2": (lambda result: result.probability(above=rare), *truth.probability(rare)),
    }


def judged(answer: Any, truth: float, doubt: float) -> Row:
    """Compare one statistic with its truth."""
    (lower, upper), error = answer.interval(), abs(answer.value - truth)
    doubt, half = _DOUBTS * doubt + 1e-9 * abs(truth), (upper - lower) / 2
    return {
        "error": error,
        "half_width": half,
        "covered": int(lower - doubt <= truth <= upper + doubt),
        "wrong": int(error > 3 * half + doubt and not answer.warnings),
        "warned": int(bool(answer.warnings)),
    }


def random(family: str, replicates: int) -> Iterable[Row]:
    """Judge a development family. Its cases come after those that set the method's constants."""
    for case in cases(replicates=replicates, families=[family], first=4 + len(family) % 2):
        result = case.estimate()
        for name, (ask, *truth) in questions(case).items():
            began = time.process_time()
            row = {"problem": case.name, "statistic": name} | judged(ask(result), *truth)
            yield row | {"seconds": time.process_time() - began}


def targets(part: str, rows: list[Row]) -> Iterable[Target]:
    of = partial(column, rows)
    if part == "rare":
        met = np.mean([row["stop"] == "tolerance" for row in rows])
        yield "rare: share that met the tolerance", float(met), "≥", 1
        yield "rare: most runs", of("runs").max(), "≤", 300
        yield "rare: largest relative error", np.abs(1000 * of("probability") - 1).max(), "≤", 0.1
        return
    if part == "random":
        yield "random: covered", of("covered").mean(), "≥", 0.92
        return
    for name in _STATISTICS:
        yield f"{part}, {name}: median gain", float(np.median(of(f"gain_{name}"))), "≥", 8
        yield f"{part}, {name}: least gain", of(f"gain_{name}").min(), "≥", 1 / 1.5
        yield f"{part}, {name}: covered", of(f"covered_{name}").mean(), "≥", 0.9
        yield f"{part}, {name}: confidently wrong", of(f"wrong_{name}").mean(), "≤", 0.01
    if len(errors := of("index_mlcf")):
        yield f"{part}, indices: median largest error", float(np.median(errors)), "≤", 0.02
        yield f"{part}, indices: covered", of("covered_index").mean(), "≥", 0.9


def main() -> int:
    parts = {"single": PUBLISHED, "multilevel": MULTILEVEL, "rare": RARE, "random": DEVELOPMENT}
    parser = options(__doc__, [*PUBLISHED, *MULTILEVEL, *DEVELOPMENT], replicates=6)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    given, figures = parser.parse_args(), list[Target]()
    for part in given.parts:
        names = [name for name in given.names if name in parts[part]]
        with threadpool_limits(1):
            if part == "rare":
                rows = [row for name in names for row in rare(name)]
            elif part == "random":
                rows = [row for name in names for row in random(name, given.replicates)]
            else:
                measure = single if part == "single" else multilevel
                rows = [measure(name, given.replicates) for name in names]
        if rows:
            write_table(given.folder / f"statistics-{part}.csv", rows)
            figures += targets(part, rows)
    return judge(figures)


if __name__ == "__main__":
    raise SystemExit(main())
