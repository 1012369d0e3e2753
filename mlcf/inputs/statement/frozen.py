"""From statements to the distribution of each column, and to groups of correlated columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from mlcf.core.errors import InputError
from mlcf.core.wording import listing
from mlcf.inputs.marginals import (
    Continuous,
    Copula,
    CorrelatedNormal,
    Cut,
    Discrete,
    Marginal,
    normal_correlation,
    support_of,
)
from mlcf.inputs.statement.families import check_limits, likely_slip
from mlcf.inputs.statement.reading import (
    NORMALS,
    Law,
    MistakesError,
    Statement,
    check_keys,
    messages_of,
    number,
    suggestion,
)

STANDARD_NORMAL = Continuous(stats.norm())
_MOST_VALUES = 2**18
_NEGLIGIBLE = 1e-17


@dataclass(frozen=True)
class FrozenInput:
    marginals: list[Marginal]
    warnings: list[str] = field(default_factory=list)
    normals: list[CorrelatedNormal] = field(default_factory=list)


def frozen_input(statement: Statement, first: int = 0) -> FrozenInput:
    """Build the marginals of an input, whose first column has the number `first`."""
    key, laws = statement.key, statement.laws
    if laws[0].family == NORMALS:
        return _normals(key, first, **laws[0].keywords)
    made = {law: _marginal(key, law, statement.words is None) for law in dict.fromkeys(laws)}
    slips = [
        likely_slip(statement, marginal.distribution)
        for marginal in made.values()
        if isinstance(marginal, Continuous)
    ]
    return FrozenInput([made[law] for law in laws], [slip for slip in slips if slip][:1])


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
        listed = Discrete.of(**law.keywords, ordered=ordered)
        if not (kept := (law.low <= listed.values) & (listed.values <= law.high)).any():
            raise InputError(f"`{key}` has no value between `low` and `high`. Correct them.")
        return Discrete.of(listed.values[kept], listed.probabilities[kept], ordered=ordered)
    given = law.keywords.get("distribution") or _scipy(law.family, **law.keywords)
    try:
        return _of(given, law.low, law.high)
    except InputError as error:
        raise InputError(f"`{key}` {error}") from None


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
    check_limits(given, low, high)
    if low <= ends[0] and ends[1] <= high:
        return Continuous(given)
    first, last = support_of(given)
    if (first, last) != tuple(ends) and not _within_turn(low, high, first, last):
        raise InputError(
            f"is drawn on one turn of the circle, from {first:.6g} to {last:.6g}, and `low` and "
            "`high` keep a part of that. Move them, or `loc`, by a whole turn. For the whole "
            "circle, leave them out."
        )
    cut = Cut(given, low, high)
    if not cut.kept > 1e-250:
        raise InputError(
            "has no probability between `low` and `high`. Give them in the input's own unit."
        )
    return Continuous(cut)


def _within_turn(low: float, high: float, first: float, last: float) -> bool:
    """Say whether the limits keep the same angles, whether or not they wrap around the circle."""
    slack = (last - first) / 1000
    inside = [not np.isfinite(end) or first - slack <= end <= last + slack for end in (low, high)]
    return all(inside) or (low <= first and last <= high)


def _discrete(given: Any, low: float, high: float) -> Marginal:
    """Keep the values that have any probability to speak of."""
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


class _Variable(stats.rv_continuous):
    """This wraps one of SciPy's newer random variables as a classic distribution."""

    def __init__(self, variable: Any, **keywords: Any) -> None:
        self._variable = variable
        super().__init__(**keywords)

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Freezing makes a new object from these."""
        return super()._updated_ctor_param() | {"variable": self._variable}

    def _stats(self) -> tuple[Any, ...]:
        return self._variable.mean(), self._variable.variance(), None, None

    def _pdf(self, x: Any) -> Any:
        return self._variable.pdf(x)

    def _logpdf(self, x: Any) -> Any:
        return self._variable.logpdf(x)

    def _cdf(self, x: Any) -> Any:
        return self._variable.cdf(x)

    def _sf(self, x: Any) -> Any:
        return self._variable.ccdf(x)

    def _ppf(self, q: Any) -> Any:
        return self._variable.icdf(q)

    def _isf(self, q: Any) -> Any:
        return self._variable.iccdf(q)


def as_frozen(given: Any) -> Any:
    """Freeze a distribution in any of SciPy's forms. Anything else is left as it is."""
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        return given if given.shapes else given()
    if isinstance(given, stats.Normal):
        return stats.norm(given.mean(), given.standard_deviation())
    if isinstance(given, stats.Uniform):
        return stats.uniform(given.a, given.b - given.a)
    if type(given) is getattr(stats, "Binomial", None):
        return stats.binom(given.n, given.p)
    kinds = {base.__name__ for base in type(given).__mro__}
    # SciPy does not export the base classes.
    if kinds & {"ContinuousDistribution", "TransformedDistribution", "Mixture"}:
        low, high = given.support()
        if not getattr(low, "ndim", 0):
            return _Variable(given, a=float(low), b=float(high), name="variable")()
    return given


_KINDS = ("pearson", "spearman")
_EXAMPLE = "{between: [strength, depth], pearson: 0.8}"


def copulas(
    entries: Sequence[Any],
    names: Sequence[str],
    owners: Sequence[str],
    marginals: Sequence[Marginal],
    normals: Sequence[CorrelatedNormal],
) -> list[Copula | CorrelatedNormal]:
    """A multivariate normal joins a copula only if an entry links it with another input."""
    if not entries:
        return list(normals)
    if not isinstance(entries, list | tuple):
        raise InputError(f"`correlations` should be a list of entries such as {_EXAMPLE}.")
    matrix, stated = np.eye(len(names)), np.eye(len(names), dtype=bool)
    for normal in normals:
        factor = normal.factor / np.linalg.norm(normal.factor, axis=1, keepdims=True)
        own = np.ix_(normal.columns, normal.columns)
        matrix[own], stated[own] = factor @ factor.T, True
    mistakes: list[str] = []
    for place, entry in enumerate(entries):
        key = f"correlations[{place}]"
        try:
            kind, wanted = _strength(key, entry)
            for i, j in _pairs(f"{key}.between", entry["between"], names, owners, marginals):
                if stated[i, j]:
                    raise InputError(
                        f"`{key}` correlates {names[i]} and {names[j]} again. State each pair once."
                    )
                try:
                    rho = normal_correlation(marginals[i], marginals[j], kind, wanted)
                except InputError as error:
                    raise InputError(f"`{key}.{kind}` {error}") from None
                matrix[[i, j], [j, i]], stated[[i, j], [j, i]] = rho, True
        except InputError as error:
            mistakes += messages_of(error)
    if mistakes:
        raise MistakesError(*mistakes)
    linked = matrix != 0
    for normal in normals:
        linked[np.ix_(normal.columns, normal.columns)] = True
    count, labels = connected_components(linked, directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    alone = [normal for normal in normals if normal.columns in groups]
    taken = [normal.columns for normal in alone]
    groups = [members for members in groups if len(members) > 1 and members not in taken]
    return [*alone, *(_copula(group, matrix, names, marginals) for group in groups)]


def _strength(key: str, entry: Any) -> tuple[str, float]:
    if not isinstance(entry, Mapping):
        raise InputError(f"`{key}` should be like {_EXAMPLE}.")
    check_keys(key, entry, ["between"], _KINDS, f"Write it like {_EXAMPLE}.")
    kinds = [kind for kind in _KINDS if entry.get(kind) is not None]
    if len(kinds) != 1:
        raise InputError(f"`{key}` needs exactly one of `pearson` and `spearman`.")
    wanted = number(f"{key}.{kinds[0]}", entry[kinds[0]])
    if not -1 < wanted < 1:
        raise InputError(
            f"`{key}.{kinds[0]}` should be above -1 and below 1, but is {wanted:g}. If one input "
            "determines the other, compute it in the simulator."
        )
    return kinds[0], wanted


def _pairs(
    key: str,
    between: Any,
    names: Sequence[str],
    owners: Sequence[str],
    marginals: Sequence[Marginal],
) -> list[tuple[int, int]]:
    """List every pair of the inputs named. A vector's name stands for each of its elements."""
    if not isinstance(between, list | tuple):
        raise InputError(f"`{key}` should list two inputs, such as [strength, depth].")
    sets = []
    for name in map(str, between):
        own = [j for j, entry in enumerate(names) if entry == name]
        own = own or [j for j, entry in enumerate(owners) if entry == name]
        if not own:
            hint = suggestion(name, [*names, *owners]) or " Correct the name."
            raise InputError(f"`{key}` names {name!r}, which is not an input.{hint}")
        if any(marginals[j].support[0] == marginals[j].support[1] for j in own):
            raise InputError(f"`{key}` names {name!r}, which is constant. Remove this entry.")
        sets.append(own)
    both = combinations(sets * 2 if len(sets) == 1 else sets, 2)
    pairs = {
        (min(entry), max(entry)) for two in both for entry in product(*two) if entry[0] != entry[1]
    }
    if not pairs:
        raise InputError(f"`{key}` should list two different inputs, or one vector.")
    return sorted(pairs)


def _copula(
    group: list[int], matrix: Any, names: Sequence[str], marginals: Sequence[Marginal]
) -> Copula:
    own = matrix[np.ix_(group, group)]
    if np.linalg.eigvalsh(own)[0] < 1e-10:
        among = listing((names[j] for j in group), 8)
        raise InputError(
            f"`correlations` cannot all hold at once among {among}. A pair that is not listed "
            "counts as uncorrelated: list the missing pairs, or weaken the others."
        )
    return Copula(group, [marginals[j] for j in group], np.linalg.cholesky(own))
