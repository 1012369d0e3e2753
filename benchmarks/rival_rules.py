"""What an expert would use on a smooth function with a fixed number of runs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from benchmarks.problems.published import TestFunction, points
from mlcf.core.runs import Floats

_MOST_TERMS = 400


def sobol(function: TestFunction, runs: int, seed: int) -> float:
    return float(function(points(function.inputs, runs, "sobol", seed, 1)).mean())


def sparse_chaos(function: TestFunction, runs: int, seed: int) -> float:
    """OpenTURNS' polynomial chaos on Sobol points, by least-angle regression. Inputs that are not
    uniform are taken to their normal scores."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    x, uniform = points(function.inputs, runs, "sobol", seed, 1), _uniform(function.inputs)
    u = np.column_stack([m.cdf(column) for m, column in zip(function.inputs, x.T, strict=True)])
    joint = ot.JointDistribution([ot.Uniform(0, 1) if it else ot.Normal() for it in uniform])
    factories = [ot.LegendreFactory() if it else ot.HermiteFactory() for it in uniform]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(uniform), 0.75)
    basis = ot.OrthogonalProductPolynomialFactory(factories, order)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    chaos = ot.FunctionalChaosAlgorithm(
        ot.Sample(np.where(uniform, u, special.ndtri(u))),
        ot.Sample(function(x).reshape(-1, 1)),
        joint,
        ot.FixedStrategy(basis, min(_MOST_TERMS, 40 * len(uniform) ** 2)),
        ot.LeastSquaresStrategy(selection),
    )
    chaos.run()
    return float(ot.FunctionalChaosRandomVector(chaos.getResult()).getMean()[0])


def tensor_gauss(function: TestFunction, runs: int) -> float:
    """The largest rule with the same number of nodes for each input."""
    order, rules = int((runs + 0.5) ** (1 / len(function.inputs))), []
    for marginal, uniform in zip(function.inputs, _uniform(function.inputs), strict=True):
        if uniform:
            nodes, weights = special.roots_sh_legendre(order)
            rules.append((marginal.ppf(nodes), weights))
        else:
            nodes, weights = special.roots_hermitenorm(min(order, 40))
            rules.append((_from_normal(marginal, nodes), weights / weights.sum()))
    grid = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1)
    weights = functools.reduce(np.multiply.outer, (weights for _, weights in rules))
    return float(weights.ravel() @ function(grid.reshape(weights.size, -1)))


def sparse_grids(function: TestFunction, runs: int) -> list[float]:
    """Tasmanian's largest grids within the runs: of three rules on the inputs' quantiles, and of
    Gauss-Hermite on their normal scores."""
    quantile: Callable[[Any, Floats], Floats] = lambda m, t: m.ppf((t + 1) / 2)  # noqa: E731
    maps = {"gauss-patterson": quantile, "gauss-legendre": quantile}
    if all(np.isfinite(m.support()).all() for m in function.inputs):
        maps["clenshaw-curtis"] = quantile
    if not _uniform(function.inputs).all():
        maps["gauss-hermite"] = lambda m, t: _from_normal(m, np.sqrt(2) * t)
    found = []
    for rule, mapped in maps.items():
        nodes, weights = _largest_grid(len(function.inputs), rule, runs)
        x = np.column_stack([mapped(*pair) for pair in zip(function.inputs, nodes.T, strict=True)])
        found.append(float(weights @ function(x) / weights.sum()))
    return found


@functools.cache
def _largest_grid(dimension: int, rule: str, runs: int) -> tuple[Floats, Floats]:
    import Tasmanian

    for exactness in range(1, 80):
        grid = Tasmanian.makeGlobalGrid(dimension, 0, exactness, "qptotal", rule)
        if grid.getNumPoints() > runs:
            break
        largest = grid.getPoints(), grid.getQuadratureWeights()
    return largest


def _uniform(inputs: Sequence[Any]) -> Any:
    return np.array([marginal.dist.name == "uniform" for marginal in inputs])


def _from_normal(marginal: Any, z: Floats) -> Floats:
    tail = np.maximum(special.ndtr(-np.abs(z)), 1e-15)
    return np.where(z < 0, marginal.ppf(tail), marginal.isf(tail))
