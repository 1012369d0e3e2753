"""What MLMC and plain Monte Carlo would need for an interval as narrow as the result's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlcf.inference.combination import designs
from mlcf.planning.allocation import term_costs

if TYPE_CHECKING:
    from mlcf.core.runs import Floats, Runs
    from mlcf.inference.combination import Terms
    from mlcf.inference.estimate import Means

_NORMAL_QUANTILE = 1.959964
_ENOUGH_FOR_A_VARIANCE = 10


@dataclass(frozen=True)
class Savings:
    """One figure for each output, NaN where unknown.

    mlmc     MLMC's cost over ours, at its best sizes; with no costs, at our own sizes.
    mc       plain Monte Carlo's cost over ours.
    mc_runs  the runs at the finest level that plain Monte Carlo needs.
    """

    mlmc: Floats
    mc: Floats
    mc_runs: Floats


def savings(
    runs: Runs,
    result: Means,
    terms: Terms,
    term_sds: Floats,
    costs: Sequence[float] | None,
    spent: float,
) -> Savings:
    """`term_sds` are the standard deviations of the differences between all adjacent levels.

    The baselines get a normal quantile and independent points, which favours them.
    """
    lower, upper = result.interval()
    runs, unit = runs.rescaled()
    wanted = ((upper / unit - lower / unit) / (2 * _NORMAL_QUANTILE)) ** 2
    wanted = np.where(np.isfinite(wanted) & (wanted > 0), wanted, np.nan)
    # In an extreme unit, the fit's own figure may have overflowed or vanished.
    variances = np.array(
        [
            np.where(unit == 1, fit.variance, np.var(level.values / unit, axis=0))
            for fit, level in zip(result.levels, terms.levels, strict=True)
        ]
    )
    mc_runs = _output_variance(runs) / wanted
    if costs is None:
        sizes = np.array([fit.n for fit in result.levels])
        return Savings((1 / sizes) @ variances / wanted, np.full_like(wanted, np.nan), mc_runs)
    # MLMC reaches the variance v at the cost (Σ √(V_l C_l))² / v, on all levels or on ours.
    ours = np.sqrt(term_costs([costs[level] for level in terms.used])) @ np.sqrt(variances)
    every = np.sqrt(term_costs(costs)) @ (term_sds / unit)
    mlmc_cost = np.fmin(ours, every) ** 2 / wanted
    return Savings(mlmc_cost / spent, mc_runs * costs[terms.used[-1]] / spent, mc_runs)


def _output_variance(runs: Runs) -> Floats:
    """The variance of the output, from the finest level that has enough runs to tell.

    Chosen points spread wider than their distribution, so they count only where others lack.
    """
    succeeded = runs.succeeded
    drawn = [designs(runs.points, tried) != "chosen" for tried in runs.tried.T]
    unchosen = succeeded & np.column_stack(drawn)
    usable = unchosen if unchosen.sum(axis=0).max() >= 4 else succeeded
    counts = usable.sum(axis=0)
    if counts.max() < 2:
        return np.full(runs.values.shape[2], np.nan)
    level = np.flatnonzero(counts >= min(_ENOUGH_FOR_A_VARIANCE, counts.max()))[-1]
    return runs.values[usable[:, level], level].var(axis=0, ddof=1)
