"""What an expert would use at one level, for the mean and for total Sobol indices.

They come from OpenTURNS, Tasmanian and SALib, which the `peers` extra installs.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from benchmarks.problem import Floats, Problem

_MOST_TERMS = 400
_MOST_INDEX_TERMS, _HIGHEST_DEGREE = 500, 12


def sobol(problem: Problem, runs: int, seed: int) -> float:
    return float(problem.function(problem.draw(seed, runs, "sobol").x, 0).mean())


def sparse_chaos(problem: Problem, runs: int, seed: int) -> float:
    """OpenTURNS' polynomial chaos on Sobol points, by least-angle regression. Inputs that are not
    uniform are taken to their normal scores."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    inputs = _marginals(problem)
    x, uniform = problem.draw(seed, runs, "sobol").x, _uniform(inputs)
    u = np.column_stack([m.cdf(column) for m, column in zip(inputs, x.T, strict=True)])
    joint = ot.JointDistribution([ot.Uniform(0, 1) if flat else ot.Normal() for flat in uniform])
    factories = [ot.LegendreFactory() if flat else ot.HermiteFactory() for flat in uniform]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(uniform), 0.75)
    basis = ot.OrthogonalProductPolynomialFactory(factories, order)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    chaos = ot.FunctionalChaosAlgorithm(
        ot.Sample(np.where(uniform, u, special.ndtri(u))),
        ot.Sample(problem.function(x, 0).reshape(-1, 1)),
        joint,
        ot.FixedStrategy(basis, min(_MOST_TERMS, 40 * len(uniform) ** 2)),
        ot.LeastSquaresStrategy(selection),
    )
    chaos.run()
    return float(ot.FunctionalChaosRandomVector(chaos.getResult()).getMean()[0])


def tensor_gauss(problem: Problem, runs: int) -> float:
    """The largest rule with the same number of nodes for each input."""
    inputs = _marginals(problem)
    order, rules = int((runs + 0.5) ** (1 / len(inputs))), []
    for marginal, uniform in zip(inputs, _uniform(inputs), strict=True):
        if uniform:
            nodes, weights = special.roots_sh_legendre(order)
            rules.append((marginal.ppf(nodes), weights))
        else:
            nodes, weights = special.roots_hermitenorm(min(order, 40))
            rules.append((_from_normal(marginal, nodes), weights / weights.sum()))
    grid = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1)
    weights = functools.reduce(np.multiply.outer, (weights for _, weights in rules))
    return float(weights.ravel() @ problem.function(grid.reshape(weights.size, -1), 0))


def sparse_grids(problem: Problem, runs: int) -> list[float]:
    """Tasmanian's largest grids within the runs: of three rules on the inputs' quantiles, and of
    Gauss-Hermite on their normal scores."""
    inputs = _marginals(problem)
    quantile: Callable[[Any, Floats], Floats] = lambda m, t: m.ppf((t + 1) / 2)  # noqa: E731
    maps = {"gauss-patterson": quantile, "gauss-legendre": quantile}
    if all(np.isfinite(m.support()).all() for m in inputs):
        maps["clenshaw-curtis"] = quantile
    if not _uniform(inputs).all():
        maps["gauss-hermite"] = lambda m, t: _from_normal(m, np.sqrt(2) * t)
    means = []
    for rule, mapped in maps.items():
        nodes, weights = _largest_grid(len(inputs), rule, runs)
        x = np.column_stack([mapped(*pair) for pair in zip(inputs, nodes.T, strict=True)])
        means.append(float(weights @ problem.function(x, 0) / weights.sum()))
    return means


@functools.cache
def _largest_grid(dimension: int, rule: str, runs: int) -> tuple[Floats, Floats]:
    import Tasmanian

    for exactness in range(1, 80):
        grid = Tasmanian.makeGlobalGrid(dimension, 0, exactness, "qptotal", rule)
        if grid.getNumPoints() > runs:
            break
        largest = grid.getPoints(), grid.getQuadratureWeights()
    return largest


def indices_by_sampling(
    function: Callable[[Floats], Floats], inputs: Sequence[Any], runs: int, seed: int
) -> Floats:
    """SALib's Saltelli design, which takes d + 2 runs for each of its points."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    d = len(inputs)
    problem = {"num_vars": d, "names": [f"x{j}" for j in range(d)], "bounds": [[0, 1]] * d}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unit = sample(problem, runs // (d + 2), calc_second_order=False, seed=seed + 1)
        x = np.column_stack([m.ppf(column) for m, column in zip(inputs, unit.T, strict=True)])
        indices = analyze(problem, function(x), calc_second_order=False, num_resamples=2, seed=1)
    return np.clip(indices["ST"], 0, 1)


def indices_by_chaos(x: Floats, values: Floats, inputs: Sequence[Any]) -> Floats:
    """OpenTURNS' sparse polynomial chaos on the given runs: LARS, with corrected leave-one-out.

    Uniform inputs get Legendre polynomials, and the others Hermite's in their normal scores.
    """
    import openturns as ot

    d, uniform = len(inputs), _uniform(inputs)
    unit = np.column_stack([m.cdf(column) for m, column in zip(inputs, x.T, strict=True)])
    standard = np.where(uniform, 2 * unit - 1, special.ndtri(unit))
    measure = ot.JointDistribution([ot.Uniform() if flat else ot.Normal() for flat in uniform])
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.LegendreFactory() if flat else ot.HermiteFactory() for flat in uniform]
    )
    sizes = [math.comb(d + degree, d) for degree in range(1, _HIGHEST_DEGREE + 1)]
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        ot.Sample(standard),
        ot.Sample((values / values.std())[:, None]),
        measure,
        ot.FixedStrategy(basis, max(size for size in sizes if size <= _MOST_INDEX_TERMS)),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    indices = ot.FunctionalChaosSobolIndices(algorithm.getResult())
    return np.array([indices.getSobolTotalIndex(j) for j in range(d)])


def _marginals(problem: Problem) -> Sequence[Any]:
    assert problem.inputs.marginals is not None
    return problem.inputs.marginals


def _uniform(inputs: Sequence[Any]) -> Any:
    return np.array([marginal.dist.name == "uniform" for marginal in inputs])


def _from_normal(marginal: Any, z: Floats) -> Floats:
    tail = np.maximum(special.ndtr(-np.abs(z)), 1e-15)
    return np.where(z < 0, marginal.ppf(tail), marginal.isf(tail))
