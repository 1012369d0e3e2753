"""Posterior draws that a user already has: CmdStan's CSV files, ArviZ's netCDF, or any table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlcf.core.runs import ANY_TERM, Floats, Points
from mlcf.formats.cells import Column
from mlcf.formats.table import Table
from mlcf.inputs.stan import Chain
from mlcf.inputs.stan.chains import SamplerDiagnostics, diagnose
from mlcf.tables.interpret.coordinates import Coordinates
from mlcf.tables.interpret.equal_rows import group_ids

_POSITION = ("chain", "draw")


def with_inputs(
    table: Table, draws: Table, coordinates: Coordinates, scores: Sequence[str]
) -> Table:
    """The table, with the inputs and the `scores` of the draw that each of its rows names."""
    wanted = table.matrix(table.require(_POSITION, "draws'"))
    known = _positions(draws)
    ids = group_ids(*np.vstack([known, wanted]).T)
    row_of = np.full(ids.max() + 1, -1)
    row_of[ids[: len(known)]] = np.arange(len(known))
    rows = row_of[ids[len(known) :]]
    (first, last), (start, end) = ((it.min(), it.max()) for it in known.T)
    numbering = f"chains {first:g} to {last:g}, with draws {start:.0f} to {end:.0f}"
    table.refuse(
        rows < 0,
        table.require(["draw"], "draws'")[0],
        f"is, with this row's chain, not among the draws of {draws.source}: {numbering}.",
    )
    coordinates.read(draws)
    added = {name: draws.columns[name][rows] for name in (*coordinates.columns(draws), *scores)}
    note = f"Inputs are looked up in {draws.source}, which has {numbering}."
    notes, warnings = [*table.notes, note], [*table.warnings, *draws.warnings]
    return replace(table.with_columns(added), notes=notes, warnings=warnings)


def raw_points(draws: Table, coordinates: Coordinates) -> Points:
    """The draws with their inputs as given, and without scores, which cost time."""
    chain, draw = _positions(draws).astype(np.int64).T
    design, term = np.full(len(draws), "mcmc"), np.full(len(draws), ANY_TERM)
    return Points(coordinates.read(draws), design, chain, draw, term)


def sampler_diagnostics(draws: Table, coordinates: Coordinates) -> SamplerDiagnostics:
    points = raw_points(draws, coordinates)
    points = replace(points, natural=points.x)
    divergent, density = (
        np.nan_to_num(draws.columns.get(name, Column.empty(len(draws))).numbers)
        for name in ("divergent__", "lp__")
    )
    order = np.lexsort((points.draw, points.chain))
    each = (order[points.chain[order] == chain] for chain in np.unique(points.chain))
    chains = [Chain(points[rows], divergent[rows] > 0, density[rows], 0.0, 1) for rows in each]
    return diagnose(chains, coordinates.names)


def _positions(draws: Table) -> Floats:
    """Each row's chain and draw. Without those columns, the rows are one chain, counted from 1."""
    defaults = np.ones(len(draws)), np.arange(1.0, len(draws) + 1)
    names = [draws.find(label) for label in _POSITION]
    positions = np.column_stack(
        [draws.numbers(name) if name else it for name, it in zip(names, defaults, strict=True)]
    )
    if names[1]:
        ids = group_ids(*positions.T)
        draws.refuse(np.bincount(ids)[ids] > 1, names[1], "comes twice in one chain. Renumber it.")
    return positions
