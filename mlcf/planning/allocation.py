"""Sample sizes for disjoint terms by the fixed rules, and the variance bounds behind them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers
from mlcf.planning.goal import ROUNDING


def term_costs(costs: ArrayLike) -> tuple[float, ...]:
    """The cost of one point of each term: a run at its level, and one at the level below."""
    single = np.asarray(costs, dtype=float)
    return tuple((single + np.append(0.0, single[:-1])).tolist())


def term_runs(sizes: Integers) -> Integers:
    """The runs at each level that these points of each term take."""
    return sizes + np.append(sizes[1:], 0)


def mlmc_sizes(
    variances: ArrayLike, term_costs: ArrayLike, budget: float, minimum: ArrayLike = 1
) -> tuple[int, ...]:
    """Minimise Σ V_l / n_l within the budget: n_l ∝ √(V_l / C_l).

    `variances` is (terms,) or (terms, outputs). The `minimum` sizes are part of the budget.
    """
    return _sizes(_pooled(variances), term_costs, budget, minimum, rate=1.0)


def mlcf_sizes(
    norms: ArrayLike,
    term_costs: ArrayLike,
    budget: float,
    dimension: int,
    smoothness: float = 1.0,
    minimum: ArrayLike = 1,
) -> tuple[int, ...]:
    """Minimise `variance_bound` within the budget.

    n_l ∝ ‖f_l − f_{l−1}‖^{d/(τ+d)} C_l^{−d/(2τ+2d)}, with τ the `smoothness`.
    """
    weights = _pooled(np.square(norms))
    return _sizes(weights, term_costs, budget, minimum, _rate(dimension, smoothness))


def variance_bound(
    norms: ArrayLike, sizes: ArrayLike, dimension: int, smoothness: float = 1.0
) -> float:
    """Σ ‖f_l − f_{l−1}‖² n_l^{−(2τ+d)/d}: the bound on MLCF's variance, up to its constant.

    Parameters
    ----------
    norms : array
        The norm of each term in the kernel's space.
    sizes : array
        The points of each term.
    dimension : int
        The number of inputs, d.
    smoothness : float
        The paper's τ.

    Examples
    --------
    >>> variance_bound([2, 1], [4, 2], dimension=2)
    0.5
    """
    falls = np.asarray(sizes, dtype=float) ** -_rate(dimension, smoothness)
    return float(np.sum(np.square(norms) * falls))


def mlcf_bound(
    norms: ArrayLike, term_costs: ArrayLike, budget: float, dimension: int, smoothness: float = 1.0
) -> float:
    """`variance_bound` at the best sizes, whole or not, that the budget buys.

    Parameters
    ----------
    norms : array
        The norm of each term in the kernel's space.
    term_costs : array
        The cost of one point of each term.
    budget : float
        The total cost.
    dimension : int
        The number of inputs, d.
    smoothness : float
        The paper's τ.

    Examples
    --------
    >>> round(mlcf_bound([1, 1], [1, 1], budget=4, dimension=2), 6)
    0.5
    """
    rate = _rate(dimension, smoothness)
    shares = (np.square(norms) * np.asarray(term_costs, dtype=float) ** rate) ** (1 / (rate + 1))
    return float(budget**-rate * shares.sum() ** (rate + 1))


def cf_bound(
    norm: float, cost: float, budget: float, dimension: int, smoothness: float = 1.0
) -> float:
    """The bound of a control functional on the finest level alone, up to the same constant.

    Parameters
    ----------
    norm : float
        The norm of the finest level in the kernel's space.
    cost : float
        The cost of one of its runs.
    budget : float
        The total cost.
    dimension : int
        The number of inputs, d.
    smoothness : float
        The paper's τ.

    Examples
    --------
    >>> round(cf_bound(2, 1, budget=4, dimension=2), 6)
    0.25
    """
    return mlcf_bound([norm], [cost], budget, dimension, smoothness)


def _rate(dimension: int, smoothness: float) -> float:
    return 1 + 2 * smoothness / dimension


def _pooled(weights: ArrayLike) -> Floats:
    """One weight for each term, to which every output adds the same total whatever its unit."""
    table = np.asarray(weights, dtype=float)
    table = np.where(np.isfinite(table), table, 0.0).reshape(len(table), -1)
    totals = table.sum(axis=0)
    if not totals.any():
        return np.ones(len(table))
    return (table[:, totals > 0] / totals[totals > 0]).sum(axis=1)


def _sizes(
    weights: Floats, term_costs: ArrayLike, budget: float, minimum: ArrayLike, rate: float
) -> tuple[int, ...]:
    """Whole n ≥ minimum that make Σ weights · n^−rate small, at a cost within the budget."""
    costs = np.asarray(term_costs, dtype=float)
    least = np.maximum(np.broadcast_to(minimum, costs.shape), 1).astype(float)
    limit = budget * (1 + ROUNDING)
    if least @ costs > limit:
        raise InputError(
            f"The budget {budget:g} is below {least @ costs:g}, the cost of the fewest points "
            f"{least.astype(int).tolist()}. Raise the budget or shrink the pilot."
        )
    shape = (weights / costs) ** (1 / (rate + 1))
    free = shape > 0
    sizes = least
    while free.any():
        scale = (budget - least[~free] @ costs[~free]) / (shape[free] @ costs[free])
        sizes = np.where(free, scale * shape, least)
        if (sizes >= least).all():
            break
        free &= sizes >= least
    sizes = np.maximum(np.floor(sizes), least)
    # What rounding down left over goes where it cuts the variance most for its cost.
    while (affordable := (costs <= limit - sizes @ costs) & (weights > 0)).any():
        gains = weights * (sizes**-rate - (sizes + 1) ** -rate) / costs
        term = np.argmax(np.where(affordable, gains, -1))
        sizes[term] += max(1, (limit - sizes @ costs) // (8 * costs[term]))
    return tuple(int(size) for size in sizes)
