"""Total Sobol indices as SALib and OpenTURNS give them, from the same number of runs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.runs import Floats

_MOST_TERMS, _HIGHEST_DEGREE = 500, 12


def by_sampling(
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
        x = np.column_stack([it.ppf(column) for it, column in zip(inputs, unit.T, strict=True)])
        found = analyze(problem, function(x), calc_second_order=False, num_resamples=2, seed=1)
    return np.clip(found["ST"], 0, 1)


def by_chaos(x: Floats, values: Floats, inputs: Sequence[Any]) -> Floats:
    """OpenTURNS' sparse polynomial chaos on the given runs: LARS, with corrected leave-one-out.

    Uniform inputs get Legendre polynomials, and the others Hermite's in their normal scores.
    """
    import openturns as ot

    d, uniform = len(inputs), [it.dist.name == "uniform" for it in inputs]
    unit = np.column_stack([it.cdf(column) for it, column in zip(inputs, x.T, strict=True)])
    standard = np.where(uniform, 2 * unit - 1, special.ndtri(unit))
    measure = ot.JointDistribution([ot.Uniform() if it else ot.Normal() for it in uniform])
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.LegendreFactory() if it else ot.HermiteFactory() for it in uniform]
    )
    sizes = [math.comb(d + degree, d) for degree in range(1, _HIGHEST_DEGREE + 1)]
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        ot.Sample(standard),
        ot.Sample((values / values.std())[:, None]),
        measure,
        ot.FixedStrategy(basis, max(size for size in sizes if size <= _MOST_TERMS)),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    indices = ot.FunctionalChaosSobolIndices(algorithm.getResult())
    return np.array([indices.getSobolTotalIndex(j) for j in range(d)])
