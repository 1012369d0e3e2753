"""The optional columns that say how each point was made, as they are read and written."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, DESIGNS, Floats, Integers, Mask, Points
from mlcf.core.wording import listing
from mlcf.formats.names import ANY, LABELS, REPLICATE, SEED, key
from mlcf.formats.table import Table
from mlcf.tables.levels import Levels
from mlcf.tables.pairing import UNSTATED, Labels, group_ids, scrambled

_OTHER_WORDS = {
    "iid": ("random", "mc", "montecarlo", "independent"),
    "sobol": ("qmc", "rqmc"),
    "lhs": ("latin", "latinhypercube"),
    "mcmc": ("nuts", "hmc"),
}
_DESIGN_CODES = {
    word: code
    for code, design in enumerate(DESIGNS)
    for word in (design, *_OTHER_WORDS.get(design, ()))
}
_IID, _SOBOL, _LHS, _MCMC = map(DESIGNS.index, ("iid", "sobol", "lhs", "mcmc"))
# An empty design leaves the estimator to tell from their order whether draws are a chain.
_UNKNOWN = len(DESIGNS)
_LARGEST_LABEL = 2**53


def read_labels(
    table: Table, columns: Mapping[str, str], levels: Levels, level: Integers
) -> Labels:
    """Each row's design, chain, draw, term, seed and replicate, as numbers or `UNSTATED`."""
    readers = {
        "design": lambda name: _designs(table, name),
        "chain": lambda name: _groups(table, name),
        "draw": lambda name: _draws(table, name),
        "term": lambda name: _terms(table, name, levels, level),
        SEED: lambda name: table.columns[name].distinct()[1],
        REPLICATE: lambda name: _groups(table, name),
    }
    return {
        label: np.where(table.columns[columns[label]].missing, UNSTATED, read(columns[label]))
        for label, read in readers.items()
        if label in columns
    }


def made_points(x: Floats, labels: Labels, tried: Mask, posterior: bool) -> Points:
    """Points with these labels, given in the order of the table. What is unstated is filled in."""
    unstated = np.full(len(x), UNSTATED)
    code, chain, draw, term, replicate = (
        labels.get(label, unstated).copy()
        for label in ("design", "chain", "draw", "term", REPLICATE)
    )
    open_term = term == UNSTATED
    term[open_term] = _implied_terms(tried[open_term])
    chained = (chain != UNSTATED) | (posterior & (draw != UNSTATED))
    assumed = np.where(chained, _MCMC, _UNKNOWN if posterior else _IID)
    code = np.where(code == UNSTATED, assumed, code)
    # Groups of our own get negative numbers, which no suggested point has.
    if len(np.unique(replicate[replicate != UNSTATED])) > 1:
        chain[(replicate != UNSTATED) & (code != _IID)] = UNSTATED
    own = chain == UNSTATED
    apart = np.where(code == _IID, 0, group_ids(labels.get("chain", unstated), replicate) + 1)
    stratified = np.isin(code, (_SOBOL, _LHS))
    lowest = chain[~own].min(initial=0)
    chain[own] = lowest - 1 - group_ids(code[own], apart[own], (term * stratified)[own])
    unplaced = np.flatnonzero(draw == UNSTATED)
    # Only a chain's order means anything. Any other must not depend on the order of the rows.
    place = np.where(np.isin(code, (_MCMC, _UNKNOWN)), 0, scrambled(x))[unplaced]
    draw[unplaced[np.argsort(place, kind="stable")]] = np.arange(len(unplaced)) + max(
        draw.max(initial=0) + 1, 0
    )
    return Points(x, np.array([*DESIGNS, ""])[code], chain, draw, term)


def _implied_terms(tried: Mask) -> Integers:
    """Each point's finest level if the levels are visibly disjoint pairs, or else any term.

    Two levels look the same whether disjoint or nested. They count as nested where that reading
    alone leaves the coarse term as many points as the pairs.
    """
    count = tried.sum(axis=1)
    coarsest = tried.argmax(axis=1)
    finest = tried.shape[1] - 1 - tried[:, ::-1].argmax(axis=1)
    if len(tried) and (finest - coarsest <= 1).all():
        first, last = coarsest.min(), finest.max()
        paired = set(np.unique(finest[count == 2]))
        alone = np.count_nonzero(finest == first)
        enough = alone >= (1 if last - first > 1 else len(tried) / 2)
        if first < last and enough and paired == set(range(first + 1, last + 1)):
            return finest
    return np.full(len(tried), ANY_TERM)


def _designs(table: Table, name: str) -> Integers:
    cells, which = table.columns[name].distinct()
    codes = np.array([_DESIGN_CODES.get(key(cell), -1) for cell in cells])[which]
    table.refuse(
        (codes < 0) & ~table.columns[name].missing,
        name,
        f"is no known design. Use {listing(DESIGNS)}, or rename the column if it means something "
        "else.",
    )
    return codes


def _groups(table: Table, name: str) -> Integers:
    """Whole numbers stay as they are, and any other name gets a negative one below them."""
    column = table.columns[name]
    whole = _is_whole(np.abs(column.numbers))
    kept = np.where(whole, column.numbers, 0).astype(np.int64)
    if whole.all():
        return kept
    return np.where(whole, kept, kept.min(initial=0) - 1 - column.distinct()[1])


def _draws(table: Table, name: str) -> Integers:
    column = table.columns[name]
    whole = _is_whole(column.numbers)
    table.refuse(
        ~whole & ~column.missing,
        name,
        "is not a whole number from 0. It should be a point's position in its chain or design.",
    )
    return np.where(whole, column.numbers, 0).astype(np.int64)


def _terms(table: Table, name: str, levels: Levels, level: Integers) -> Integers:
    """A term goes by its finer level's name, or by that level's position from 0."""
    column = table.columns[name]
    cells, which = column.distinct()
    free = np.array([cell.casefold() in (ANY, str(ANY_TERM)) for cell in cells])[which]
    free |= column.missing
    readings = []
    for naming in (levels, Levels([str(index) for index in range(len(levels.names))])):
        indices = [naming.index(cell) for cell in cells]
        readings.append(np.array([-1 if index is None else index for index in indices])[which])
    term = min(readings, key=lambda found: np.count_nonzero(~free & (found < level)))
    table.refuse(
        ~free & (term < level),
        name,
        f"is no term that a run at this level serves. Give its pair's finer level, or {ANY}.",
    )
    return np.where(free, ANY_TERM, term)


def _is_whole(numbers: Floats) -> Mask:
    return (numbers >= 0) & (numbers < _LARGEST_LABEL) & (numbers == numbers.round())


def level_cells(names: Sequence[str], level: Integers) -> NDArray[Any]:
    """Return each level's name, as a number if all the names are numbers."""
    numbered = all(name.isdecimal() and str(int(name)) == name for name in names)
    return np.array([int(name) for name in names] if numbered else names)[level]


def made_cells(names: Sequence[str], points: Points) -> dict[str, NDArray[Any]]:
    """The columns that say how points were made, given the levels' names."""
    term = level_cells(names, points.term)
    if (free := points.term == ANY_TERM).any():
        term = np.where(free, ANY, term.astype(object))
    return {"design": points.design, "chain": points.chain, "draw": points.draw, "term": term}


def check_names(inputs: Iterable[str], outputs: Iterable[str]) -> None:
    """Refuse names that would be read back as something else."""
    reserved = {key(label): label for label in LABELS}
    inputs, outputs = list(inputs), list(outputs)
    for name in (*inputs, *outputs):
        if name in LABELS or (name in outputs and key(name) in reserved):
            raise InputError(
                f"{name!r} cannot name an input or an output in a table of runs, where the column "
                f"{reserved[key(name)]!r} says how a run was made. Rename it."
            )
    if both := set(inputs) & set(outputs):
        raise InputError(f"{min(both)!r} names both an input and an output. Rename one.")
