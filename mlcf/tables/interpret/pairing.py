"""From rows to points: runs with the same inputs are coupled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import DESIGNS, Floats, Integers, Mask
from mlcf.tables.interpret.design_columns import UNSTATED, Labels
from mlcf.tables.interpret.equal_rows import (
    first_rows,
    group_ids,
    ranks,
    scrambled,
    too_precise_to_repeat,
    unrounded,
)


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
    """False for a label of runs, such as a seed or a count that starts again at each level."""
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
