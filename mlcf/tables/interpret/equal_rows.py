"""Which rows are equal, exactly or up to rounding. No answer depends on the order of the rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial

from mlcf.core.runs import Floats, Integers, Mask

# Rounded inputs lie this close to their originals, in standard deviations,
_NEAR = 1e-3
# and have at least this many significant digits, or decimals, as from %g and %f.
_FEWEST_DIGITS = 6
_CHANCE = 0.01


def group_ids(*columns: NDArray[Any]) -> Integers:
    """Numbers from 0, equal where all the columns are."""
    ids = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        ids = np.unique(ids * len(distinct) + codes, return_inverse=True)[1]
    return ids


def first_rows(ids: Integers) -> Integers:
    return np.unique(ids, return_index=True)[1]


def ranks(ids: Integers, *order: NDArray[Any]) -> Integers:
    """Each row's position among those with its id, sorted by `order`."""
    rows = np.lexsort((*order[::-1], ids))
    found = np.empty_like(rows)
    found[rows] = np.arange(len(rows)) - np.searchsorted(ids[rows], ids[rows])
    return found


def scrambled(values: Floats) -> NDArray[np.uint64]:
    """A hash of each row's leading digits: an order unrelated to the values' sizes."""
    keys = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        mantissa = np.frexp(np.nan_to_num(column))[0].astype(np.float32) + np.float32(0)
        keys = (keys ^ mantissa.view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys


def unrounded(x: Floats, asking: Mask) -> Integers:
    """For each of the distinct rows of `x`, the row of which it is a rounding; mostly itself.

    Only rows that are `asking` look for a partner.
    """
    rows = np.arange(len(x))
    if len(x) < 2 or not asking.any():
        return rows
    scaled = x / np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)
    scaled -= scaled.mean(axis=0)
    scaled /= np.where((spread := scaled.std(axis=0)) > 0, spread, 1)
    tree = spatial.KDTree(scaled, balanced_tree=False)
    near = tree.query(scaled[asking], k=[2], p=np.inf, distance_upper_bound=_NEAR)[1][:, 0]
    first, second = rows[asking][near < len(x)], near[near < len(x)]
    forward, backward = _rounds_to(x[first], x[second]), _rounds_to(x[second], x[first])
    linked = forward | backward
    links = sparse.coo_array((linked[linked], (first[linked], second[linked])), (len(x), len(x)))
    group = sparse.csgraph.connected_components(links, directed=False)[1]
    rounded = np.isin(rows, np.append(second[forward & ~backward], first[backward & ~forward]))
    best = np.lexsort((rounded, group))
    return best[first_rows(group[best])][group]


def too_precise_to_repeat(x: Floats) -> bool:
    """Whether independent points with the digits of these would hardly ever coincide."""
    digits = 0
    for column in x[:1000].T:
        if (spread := np.abs(column - np.median(column)).mean()) > 0:
            steps = 10.0 ** (np.floor(np.log10(spread)) - np.arange(9))
            digits += sum(not _equal(_rounded(column, step), column).all() for step in steps)
    return 2 * np.log10(len(x)) - digits < np.log10(_CHANCE)


def _rounds_to(precise: Floats, short: Floats) -> Mask:
    leading = 10.0 ** np.floor(np.log10(np.maximum(np.abs(precise), 1e-290)))
    with np.errstate(over="ignore"):
        found = _equal(precise, short) | (precise.astype(np.float32) == short.astype(np.float32))
    steps = [leading / 10.0**digits for digits in range(_FEWEST_DIGITS - 1, 14)]
    for step in (*steps, np.array(10.0**-_FEWEST_DIGITS)):
        found |= _equal(_rounded(precise, step), short)
    return found.all(axis=1)


def _rounded(values: Floats, step: Floats | float) -> Floats:
    return np.round(values / step) * step


def _equal(first: Floats, second: Floats) -> Mask:
    return np.abs(first - second) <= 1e-14 * np.abs(second)
