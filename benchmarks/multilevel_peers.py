"""Multilevel QMC from QMCPy and MLBLUE from PyApprox, on the benchmark's problems.

Both need the `peers` extra. Each function gives an estimate and the cost of its runs.
"""

from __future__ import annotations

import contextlib
import functools
import warnings
from typing import Any

import numpy as np
import qmcpy
from cvxpy import SolverError
from pyapprox.statest.groupacv.base import FittedGroupACVEstimator
from pyapprox.statest.groupacv.mlblue import MLBLUEEstimator
from pyapprox.statest.groupacv.mlblue_optimizer import MLBLUESPDAllocationOptimizer
from pyapprox.statest.statistics import MultiOutputMean
from pyapprox.util.backends.numpy import NumpyBkd
from qmcpy.integrand.abstract_integrand import AbstractIntegrand

from benchmarks.planning import Z95, covariance
from benchmarks.problem import Floats, Problem
from benchmarks.problems import MULTILEVEL

# QMCPy's fewest scramblings are the most accurate at a given cost. An error bar needs more.
_SCRAMBLINGS_FOR_BUDGET = 4
_SCRAMBLINGS_FOR_TOLERANCE = 8
_RIDGES = (0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)


class _Term(AbstractIntegrand):
    """A coupled pair of levels; without a level, the parent from which QMCPy spawns them."""

    def __init__(self, problem: Problem, sampler: Any, level: int | None = None) -> None:
        self.problem, self.sampler, self.level = problem, sampler, level or 0
        self.true_measure = qmcpy.Uniform(sampler)
        self.multilevel = True
        self.cost = problem.term_costs[self.level]
        shape = () if level is None else (2,)
        super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

    def g(self, t: Floats, **_: Any) -> Floats:
        x = self.problem.inputs.from_unit(t.reshape(-1, t.shape[-1]))
        fine = self.problem.function(x, self.level)
        coarse = self.problem.function(x, self.level - 1) if self.level else np.zeros_like(fine)
        return np.reshape([coarse, fine], (2, *t.shape[:-1]))

    def _spawn(self, level: int, sampler: Any) -> _Term:
        return _Term(self.problem, sampler, int(level))


class _FixedLevels(qmcpy.CubMLQMC):
    """Our target is the finest level's mean, so none of the tolerance is set aside for bias."""

    def _update_bias_estimate(self, data: Any) -> None:
        data.bias_estimate = 0.0


def _mlqmc(problem: Problem, replicate: int, scramblings: int, tolerance: float) -> _FixedLevels:
    net = qmcpy.DigitalNetB2(problem.inputs.dimension, replications=scramblings, seed=replicate)
    finest = len(problem.costs) - 1
    # It gives half of the squared RMSE to the variance.
    rmse = np.sqrt(2) * tolerance / Z95
    return _FixedLevels(_Term(problem, net), rmse_tol=rmse, n_init=2, levels_min=finest)


def mlqmc_to_tolerance(problem: Problem, replicate: int, tolerance: float) -> tuple[float, float]:
    estimate, data = _mlqmc(problem, replicate, _SCRAMBLINGS_FOR_TOLERANCE, tolerance).integrate()
    return float(estimate), float(data.cost_level.sum())


def mlqmc_in_budget(problem: Problem, replicate: int, budget: float) -> tuple[float, float]:
    """QMCPy takes no budget, so this follows its rule for as long as some level can be doubled."""
    method = _mlqmc(problem, replicate, _SCRAMBLINGS_FOR_BUDGET, tolerance=1.0)
    data = method._construct_data()
    while True:
        method.update_data(data)
        affordable = data.cost_level <= budget - data.cost_level.sum()
        if not affordable.any():
            return float(data.solution), float(data.cost_level.sum())
        data.eval_level[np.argmax(np.where(affordable, data.var_cost_ratio_level, -1))] = True


def _mlblue_estimator(problem: Problem, ridge: float) -> Any:
    """In units of the finest level's cost and variance, with that level first."""
    statistic = MultiOutputMean(1, NumpyBkd())
    known = covariance(problem.name)[::-1, ::-1]
    statistic.set_pilot_quantities(known / known[0, 0] + ridge * np.eye(len(known)))
    return MLBLUEEstimator(statistic, np.array(problem.costs[::-1]) / problem.costs[-1])


@functools.cache
def _mlblue(name: str, budget: float) -> Any:
    """Allocated from the levels' covariance, which it gets for nothing.

    Its semidefinite solver falters where levels correlate very closely. So it also solves with a
    ridge on that covariance, and the allocation with the least true variance is kept.
    """
    problem, found = MULTILEVEL[name], []
    for ridge in _RIDGES:
        solver = MLBLUESPDAllocationOptimizer(_mlblue_estimator(problem, ridge))
        with contextlib.suppress(SolverError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            allocation = solver.optimize(budget / problem.costs[-1])
            if allocation.success and allocation.nsamples_per_model[0] > 0:
                found.append(FittedGroupACVEstimator(_mlblue_estimator(problem, 0), allocation))
    return min(found, key=lambda method: method.covariance().item())


def mlblue_in_budget(problem: Problem, replicate: int, budget: float) -> tuple[float, float]:
    method = _mlblue(problem.name, budget)
    points = method.generate_samples_per_model(lambda n: problem.draw(replicate, n).x.T)
    levels = range(len(problem.costs))[::-1]
    values = [
        problem.function(x.T, level)[None] if x.size else np.empty((1, 0))
        for x, level in zip(points, levels, strict=True)
    ]
    cost = sum(x.shape[1] * problem.costs[level] for x, level in zip(points, levels, strict=True))
    return float(np.ravel(method(values))[0]), cost


def mlblue_cost(problem: Problem, tolerance: float) -> float:
    """The cost at which its own variance meets the tolerance. It has no stopping rule to run."""
    assert problem.budget is not None
    works = [
        budget * _mlblue(problem.name, budget).covariance().item()
        for budget in (problem.budget, 10 * problem.budget, 100 * problem.budget)
    ]
    return float(min(works) * covariance(problem.name)[-1, -1] * (Z95 / tolerance) ** 2)
