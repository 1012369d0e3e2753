"""From a statement to the distribution of each of its columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from mlcf.core.errors import InputError
from mlcf.inputs.copula import CorrelatedNormal
from mlcf.inputs.cut import Cut
from mlcf.inputs.marginals import Continuous, Discrete, Marginal
from mlcf.inputs.statement import slips
from mlcf.inputs.statement.reading import NORMALS, Law, Statement

STANDARD_NORMAL = Continuous(stats.norm())
_MOST_VALUES = 2**18
_NEGLIGIBLE = 1e-17


@dataclass(frozen=True)
class FrozenInput:
    marginals: list[Marginal]
    warnings: list[str] = field(default_factory=list)
    normals: list[CorrelatedNormal] = field(default_factory=list)


def frozen_input(statement: Statement, first: int = 0) -> FrozenInput:
    """`first` is the number of its first column."""
    key, laws = statement.key, statement.laws
    if laws[0].family == NORMALS:
        return _normals(key, first, **laws[0].keywords)
    made = {law: _marginal(key, law, statement.words is None) for law in dict.fromkeys(laws)}
    doubts = [
        slips.doubt(statement, it.distribution)
        for it in made.values()
        if isinstance(it, Continuous)
    ]
    return FrozenInput([made[law] for law in laws], [it for it in doubts if it][:1])


def _normals(key: str, first: int, mean: Any, cov: Any) -> FrozenInput:
    try:
        factor = np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        raise InputError(
            f"`{key}` has a singular covariance. Drop an input that the others determine."
        ) from None
    each = zip(mean, np.sqrt(np.diag(cov)), strict=True)
    marginals = [_of(_scipy("norm", loc=loc, scale=scale)) for loc, scale in each]
    columns = list(range(first, first + len(mean)))
    return FrozenInput(marginals, normals=[CorrelatedNormal(columns, mean, factor)])


def _marginal(key: str, law: Law, ordered: bool) -> Marginal:
    if law.family == "listed":
        found = Discrete.of(**law.keywords, ordered=ordered)
        return _between(key, found.values, found.probabilities, law, ordered)
    given = law.keywords.get("distribution") or _scipy(law.family, **law.keywords)
    try:
        return _of(given, law.low, law.high)
    except InputError as error:
        raise InputError(f"`{key}` {error}") from None


def _between(key: str, values: Any, weights: Any, law: Law, ordered: bool) -> Discrete:
    kept = (law.low <= values) & (values <= law.high)
    if not kept.any():
        raise InputError(f"`{key}` has no value between `low` and `high`. Correct them.")
    return Discrete.of(values[kept], weights[kept], ordered=ordered)


# SciPy is slow to give a support or a quantile, and planners fit the same inputs many times.
@lru_cache(maxsize=1024)
def _scipy(family: str, **keywords: float) -> Any:
    return getattr(stats, family)(**keywords)


@lru_cache(maxsize=1024)
def _of(given: Any, low: float = -np.inf, high: float = np.inf) -> Marginal:
    with np.errstate(invalid="ignore"):
        ends = given.support()
    discrete = isinstance(given.dist, stats.rv_discrete)
    if not (ends[0] <= ends[1] if discrete else ends[0] < ends[1]):
        raise InputError(f"has parameters outside the range of {given.dist.name}.")
    if discrete:
        return _discrete(given, max(low, ends[0]), min(high, ends[1]))
    slips.check_limits(given, low, high)
    if low <= ends[0] and ends[1] <= high:
        return Continuous(given)
    cut = Cut(given, low, high)
    if not cut.kept > 1e-250:
        raise InputError(
            "has no probability between `low` and `high`. Give them in the input's own unit."
        )
    return Continuous(cut)


def _discrete(given: Any, low: float, high: float) -> Marginal:
    """With the values that have any probability to speak of."""
    if hasattr(given.dist, "xk"):
        values = given.dist.xk + (given.support()[0] - given.dist.xk[0])
        return Discrete.of(values, given.dist.pk)
    if given.dist.name == "randint" and high - low > _MOST_VALUES:
        # So many equal steps are as good as a continuous distribution to a fit.
        return Continuous(stats.randint(low, high + 1))
    median = float(given.median())
    low, high = (median + np.ceil(low - median), median + np.floor(high - median))
    if not low <= high:
        raise InputError("has no value between `low` and `high`. Correct them.")
    centre, reach = np.clip(median, low, high), 32
    while reach <= _MOST_VALUES:
        values = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
        weights = given.pmf(values)
        left_out = (values[0] > low) * weights[0] + (values[-1] < high) * weights[-1]
        if left_out * reach < _NEGLIGIBLE * weights.sum():
            return Discrete.of(values, weights * (weights > _NEGLIGIBLE**2 * weights.sum()))
        reach *= 2
    raise InputError(
        f"has over {_MOST_VALUES:,} likely values, or none within its limits. Cut it with the keys "
        "`low` and `high`, or use a continuous distribution."
    )
