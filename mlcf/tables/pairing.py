"""From rows to points: runs whose inputs are equal, exactly or up to rounding, are coupled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, spatial

from mlcf.core.runs import DESIGNS, Floats, Integers, Mask

UNSTATED = np.iinfo(np.int64).min
Labels = dict[str, Integers]

# Rounded inputs lie this close to their originals, in standard deviations,
_NEAR = 1e-3
# and have at least this many significant digits, or decimals, as from %g and %f.
_FEWEST_DIGITS = 6
_CHANCE = 0.01


@dataclass(frozen=True)
class Pairing:
    """point      each row's point. Points are numbered in the order of their `origin`.
    origin     each point's row with the most precise inputs.
    rounded    rows whose inputs are a rounding of their point's.
    copies     rows that repeat another run exactly, and are no further information.
    replaced   rows without some output, for which another row has the same run.
    parts      those of them that only add other outputs to that row, and are no second try.
    unclear    rows with another's inputs and level but other outputs, and nothing to say why.
    """

    point: Integers
    origin: Integers
    rounded: Mask
    copies: Mask
    replaced: Mask
    parts: Mask
    unclear: Mask


def pair(inputs: Floats, level: Integers, values: Floats, labels: Labels, chain: bool) -> Pairing:
    """`chain` says that the points may be a Markov chain, whose draws repeat."""
    exact = group_ids(*inputs.T)
    first = first_rows(exact)
    coarsest = np.full(len(first), level.max())
    np.minimum.at(coarsest, exact, level)
    place = unrounded(inputs[first], coarsest > level.min())[exact]
    rounded = place != exact

    # Labels tell apart points that share their inputs, unless they differ within most pairs too.
    telling = [codes for codes in labels.values() if _labels_points(codes, place, level)]
    same_point = group_ids(place, *(_filled(codes, place) for codes in telling))
    same_run = group_ids(same_point, level)
    gaps = np.isnan(values).sum(axis=1)
    failed = gaps == values.shape[1]
    copies, replaced, parts, unclear = np.zeros((4, len(level)), dtype=bool)
    point = same_point
    if same_run.max() + 1 < len(level):
        once = _cannot_repeat(inputs[first], labels, chain, len(level))
        copies = once & ~failed & (ranks(group_ids(same_run, *values.T), rounded) > 0)
        low, high = np.full((2, same_run.max() + 1, values.shape[1]), np.nan)
        np.fmin.at(low, same_run, values)
        np.fmax.at(high, same_run, values)
        unclear = ~failed & (low < high).any(axis=1)[same_run]
        merits = gaps, group_ids(*np.isnan(values).T), scrambled(values)
        rank = ranks(same_run, copies, *merits)
        replaced = once & (gaps > 0) & ~copies & ~unclear & (rank > 0)
        fullest = np.flatnonzero(rank == 0)[np.argsort(same_run[rank == 0])][same_run]
        parts = replaced & ~failed & np.isnan(values - values[fullest]).all(axis=1)
        # The k-th repeat at one level goes with the k-th at the next, in an arbitrary fixed order.
        repeat = ranks(same_run, copies | replaced, *merits)
        point = group_ids(same_point, np.where(copies | replaced, 0, repeat))

    # A point stands where its finest run does, as the rows of a term keep a chain's order.
    preferred = np.lexsort((-level, rounded, point))
    origin = preferred[first_rows(point[preferred])]
    order = np.argsort(origin)
    point = np.argsort(order)[point]
    return Pairing(point, origin[order], rounded, copies, replaced, parts, unclear)


def point_labels(labels: Labels, pairing: Pairing) -> Labels:
    """A point's label is any that its rows state."""
    return {name: _largest(codes, pairing.point) for name, codes in labels.items()}


def _largest(codes: Integers, ids: Integers) -> Integers:
    largest = np.full(ids.max() + 1, UNSTATED)
    np.maximum.at(largest, ids, codes)
    return largest


def _filled(codes: Integers, place: Integers) -> Integers:
    """An empty cell agrees with the label that other rows with its inputs have."""
    return np.where(codes == UNSTATED, _largest(codes, place)[place], codes)


def _labels_points(codes: Integers, place: Integers, level: Integers) -> bool:
    """Tell whether a label is of points, and not of runs as a count within each level is."""
    rows = np.bincount(place)
    levels = np.bincount(place[first_rows(group_ids(place, level))], minlength=len(rows))
    plain_pairs = (rows > 1) & (rows == levels)
    filled = _filled(codes, place)
    split = np.bincount(place, filled != _largest(filled, place)[place]) > 0
    return bool(2 * np.count_nonzero(split & plain_pairs) <= np.count_nonzero(plain_pairs))


def _cannot_repeat(distinct: Floats, labels: Labels, chain: bool, rows: int) -> Mask:
    """Rows of which a second with the same inputs and labels must be the same run."""
    unstated = np.full(rows, UNSTATED)
    design = labels.get("design", unstated)
    chained = (design == DESIGNS.index("mcmc")) | (
        (design == UNSTATED) & (chain | (labels.get("chain", unstated) != UNSTATED))
    )
    numbered = labels.get("draw", unstated) != UNSTATED
    return numbered | (~chained & too_precise_to_repeat(distinct))


def group_ids(*columns: NDArray[Any]) -> Integers:
    """Numbers from 0, equal where all the columns are."""
    ids = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        ids = np.unique(ids * len(distinct) + codes, return_inverse=True)[1]
    return ids


def first_rows(ids: Integers) -> Integers:
    """Return the first row with each id."""
    return np.unique(ids, return_index=True)[1]


def matching_rows(ids: Integers, count: int) -> Integers:
    """For each row after the first `count`, the one among those that has its id, or −1."""
    row_of = np.full(ids.max() + 1, -1)
    row_of[ids[:count]] = np.arange(count)
    return row_of[ids[count:]]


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
