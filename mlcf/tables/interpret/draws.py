"""Posterior draws that a user already has: CmdStan's CSV files, ArviZ's netCDF, or any table."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, Floats, Points
from mlcf.formats import join_tables, read_table
from mlcf.formats.cells import Column
from mlcf.formats.names import listing
from mlcf.formats.table import Reading, Table
from mlcf.inputs.stan import Chain
from mlcf.inputs.stan.convergence import SamplerDiagnostics, diagnose
from mlcf.tables.interpret.coordinates import Coordinates
from mlcf.tables.interpret.equal_rows import group_ids

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_POSITION = ("chain", "draw")


def read_files(paths: Sequence[Path], reading: Reading) -> Table:
    """The files as one table. CmdStan's get a chain and a draw, and lose their warm-up."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"A file is named twice among {listing(paths)}. Name each once.")
    tables = [read_table(path, reading) for path in paths]
    settings = {
        index: _cmdstan_settings(path)
        for index, (path, table) in enumerate(zip(paths, tables, strict=True))
        if "lp__" in table.columns and table.find("draw") is None
    }
    chains = [_whole(found.get("id"), 1) for found in settings.values()]
    if len(set(chains)) < len(chains):
        chains = list(range(1, len(chains) + 1))
    for (index, found), chain in zip(settings.items(), chains, strict=True):
        tables[index] = _cmdstan_draws(tables[index], found, chain)
    table = join_tables(tables)
    if not len(table):
        raise InputError(f"{table.source} has a header, but no rows under it.")
    return table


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
    return replace(table, columns=table.columns | added, notes=[*table.notes, note])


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


def _cmdstan_settings(path: Path) -> dict[str, str]:
    with path.open(encoding="latin-1") as file:
        comments = itertools.takewhile(lambda line: line.startswith("#"), file)
        return {match[1]: match[2] for match in map(_SETTING.match, comments) if match}


def _cmdstan_draws(table: Table, settings: dict[str, str], chain: int) -> Table:
    if settings.get("method", "sample") != "sample":
        raise InputError(
            f"{table.source} comes from CmdStan's method {settings['method']}, which does not draw "
            "from the posterior. Use the files of its method sample."
        )
    if any(f"p_{name}" in table.columns and f"g_{name}" in table.columns for name in table.columns):
        raise InputError(f"{table.source} is CmdStan's diagnostic file. Give its output file.")
    if settings.get("save_warmup") in ("1", "true"):
        thin = _whole(settings.get("thin"), 1)
        warmup = math.ceil(_whole(settings.get("num_warmup"), 0) / thin)
        table.notes.append(f"{table.source}: skipped {warmup:,} warm-up draws.")
        table = table[np.arange(warmup, len(table))]
    added = {"draw": Column(np.arange(1.0, len(table) + 1))}
    if table.find("chain") is None:
        added["chain"] = Column(np.full(len(table), float(chain)))
    return replace(table, columns=table.columns | added)


def _whole(text: str | None, default: int) -> int:
    return int(text) if text and text.isdecimal() else default
