"""The `correlations` key, checked and turned into groups of correlated columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from mlcf.core.errors import InputError
from mlcf.inputs.copula import Copula, CorrelatedNormal, normal_correlation
from mlcf.inputs.marginals import Marginal
from mlcf.inputs.statement.values import MistakesError, check_keys, number, suggestion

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
                    found = normal_correlation(marginals[i], marginals[j], kind, wanted)
                except InputError as error:
                    raise InputError(f"`{key}.{kind}` {error}") from None
                matrix[[i, j], [j, i]], stated[[i, j], [j, i]] = found, True
        except InputError as error:
            mistakes += getattr(error, "messages", [str(error)])
    if mistakes:
        raise MistakesError(*mistakes)
    linked = matrix != 0
    for normal in normals:
        linked[np.ix_(normal.columns, normal.columns)] = True
    count, labels = connected_components(linked, directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    alone = [normal for normal in normals if normal.columns in groups]
    groups = [it for it in groups if len(it) > 1 and it not in [one.columns for one in alone]]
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
    """Every pair of the inputs named. A vector's name stands for each of its elements."""
    if not isinstance(between, list | tuple):
        raise InputError(f"`{key}` should list two inputs, such as [strength, depth].")
    sets = []
    for name in map(str, between):
        own = [j for j, it in enumerate(names) if it == name]
        own = own or [j for j, it in enumerate(owners) if it == name]
        if not own:
            hint = suggestion(name, [*names, *owners]) or " Correct the name."
            raise InputError(f"`{key}` names {name!r}, which is not an input.{hint}")
        if any(marginals[j].support[0] == marginals[j].support[1] for j in own):
            raise InputError(f"`{key}` names {name!r}, which is constant. Remove this entry.")
        sets.append(own)
    both = combinations(sets * 2 if len(sets) == 1 else sets, 2)
    pairs = {(min(it), max(it)) for two in both for it in product(*two) if it[0] != it[1]}
    if not pairs:
        raise InputError(f"`{key}` should list two different inputs, or one vector.")
    return sorted(pairs)


def _copula(
    group: list[int], matrix: Any, names: Sequence[str], marginals: Sequence[Marginal]
) -> Copula:
    own = matrix[np.ix_(group, group)]
    if np.linalg.eigvalsh(own)[0] < 1e-10:
        among = ", ".join(names[j] for j in group[:8]) + ", …" * (len(group) > 8)
        raise InputError(
            f"`correlations` cannot all hold at once among {among}. A pair that is not listed "
            "counts as uncorrelated: list the missing pairs, or weaken the others."
        )
    return Copula(group, [marginals[j] for j in group], np.linalg.cholesky(own))
