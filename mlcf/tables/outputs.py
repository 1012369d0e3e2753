"""Which columns are outputs, and how a curve is gathered from several columns or rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mlcf.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers
from mlcf.core.wording import listing
from mlcf.curves.grids import Trace
from mlcf.formats.cells import DOUBTFUL, Column
from mlcf.formats.names import LABELS, SECONDS, UNNAMED, is_identifier, key, matches
from mlcf.formats.table import Table, without_fill_values
from mlcf.simulators.outputs import arrays_among, split_events
from mlcf.tables.pairing import first_rows, group_ids

# Stands in for a run's curves: their place in `TableCurves.traces`, or NaN if the run failed.
NUMBER = "curves__"
_POINT = re.compile(r"(.*?)[\s_.\[(]*(\d+(?:\.\d+)?)[\])]?")


@dataclass(frozen=True)
class Outputs:
    """`columns` are the table's spellings of `names`."""

    names: list[str]
    columns: list[str]
    notes: list[str] = field(default_factory=list)


def stated_outputs(campaign: Campaign, picked: Sequence[str]) -> list[str]:
    """Return the outputs that the command picks, or else those of the campaign's simulator."""
    return list(picked or (campaign.simulator and campaign.simulator.outputs) or ())


def find_outputs(
    table: Table, taken: Collection[str], campaign: Campaign, picked: Sequence[str]
) -> Outputs:
    """Take the stated outputs, or else the columns of numbers that are left."""
    if names := stated_outputs(campaign, picked):
        names = [name for name in dict.fromkeys(names) if name not in campaign.lists]
        return Outputs(names, table.require(names, "output"))
    settings = {key(setting) for level in campaign.levels for setting in level}
    columns, left_out = [], []
    for name in table.columns:
        if name in taken or name.endswith("__"):
            continue
        reason = "a level's setting" if key(name) in settings else _why_not(table, name)
        if reason:
            left_out.append(f"{name} ({reason})")
        else:
            columns.append(name)
    if not columns and not campaign.gridded:
        others = f" Left out are: {listing(left_out)}." if left_out else ""
        raise InputError(
            f"{table.source} has no column of outputs.{others} Fill in each run's result, or name "
            "the column with --outputs."
        )
    # The campaign's own spelling, so that an output keeps its unit.
    spelled = {match: name for name in campaign.units for match in matches(name, columns)[:1]}
    notes = [f"Not taken as outputs (--outputs): {listing(left_out)}."] if left_out else []
    return Outputs([spelled.get(name, name) for name in columns], columns, notes)


def _why_not(table: Table, name: str) -> str | None:
    column = table.columns[name]
    numeric = np.isfinite(column.numbers) | column.matching(DOUBTFUL)
    words = ~numeric & ~column.missing
    if name.startswith(UNNAMED):
        return "no name"
    if words.sum() > numeric.sum():
        return "mostly text" if numeric.any() else "text"
    if not numeric.any():
        return "no values"
    if name == "interface" and "eval_id" in table.columns:
        return "Dakota's label"
    numbers = column.numbers[np.isfinite(column.numbers)]
    return "an identifier" if is_identifier(name) and (numbers == numbers.round()).all() else None


@dataclass(frozen=True)
class TableCurves:
    """`traces` has one for each curve of each run. `columns` are those that held them."""

    traces: list[list[Trace]] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)

    def averages(self, table: Table) -> Floats:
        """Return each row's mean of each curve, which tells runs apart as single outputs do."""
        means = np.array([[it.values.mean() for it in own] for own in self.traces])
        numbers = self.numbers(table)
        return np.where(numbers[:, None] < 0, np.nan, means[numbers])

    def numbers(self, table: Table) -> Integers:
        numbers = np.nan_to_num(table.columns[NUMBER].numbers, nan=-1).astype(np.int64)
        if np.bincount(numbers[numbers >= 0]).max(initial=0) > 1:
            raise InputError(
                f"{table.source} has several levels in one row. With curves, give each run rows of"
                " its own, and a column for the level."
            )
        return numbers


def take_curves(
    table: Table, campaign: Campaign, identifying: Sequence[str], missing: Sequence[str]
) -> tuple[Table, TableCurves]:
    """A table with one row for each run, and `NUMBER` in place of the curves' columns.

    `identifying` names columns that are the same in all the rows of one run, as its inputs are.
    """
    if not campaign.gridded:
        return table, TableCurves()
    spread = _numbered_columns(table, campaign.lists, identifying)
    matrices = _matrix_columns(table, campaign.lists)
    spread |= {name: columns.ravel().tolist() for name, columns in matrices.items()}
    if wide := any(name in spread for name in campaign.gridded):
        columns = {name: _required(table, campaign, name, spread) for name in campaign.lists}
    else:
        # With a row for each node, a field's coordinates are columns such as nodes[1] and nodes[2].
        meshes = {it.over: spread[it.over] for it in campaign.fields.values() if it.over in spread}
        plain = [name for name in campaign.lists if name not in meshes]
        found = table.require(plain, "curve or grid")
        columns = meshes | {name: [it] for name, it in zip(plain, found, strict=True)}
    values = {}
    for name, own in columns.items():
        values[name], warnings = without_fill_values(table, own, missing)
        table.warnings.extend(warnings)
    taken = {column: None for own in columns.values() for column in own}
    rest = table.without_columns(taken)
    rows = np.arange(len(table))[:, None]
    runs, rest = (list(rows), rest) if wide else _gathered(rest, campaign, identifying)

    traces, numbers = list[list[Trace]](), np.full(len(runs), np.nan)
    for run, own_rows in enumerate(runs):
        lists = {name: np.atleast_1d(it[own_rows].squeeze()) for name, it in values.items()}
        lists |= {name: lists[name].reshape(it.shape) for name, it in matrices.items() if wide}
        if found_traces := _traces(campaign, lists, table.place(own_rows[0])):
            numbers[run] = len(traces)
            traces.append(found_traces)
    if not traces:
        raise InputError(f"{table.source}: no run has a whole curve. Fill in {listing(columns)}.")
    return rest.with_columns({NUMBER: Column(numbers)}), TableCurves(traces, list(taken))


def _numbered_columns(
    table: Table, names: Sequence[str], others: Sequence[str]
) -> dict[str, list[str]]:
    """Map each name that has numbered columns to them, in the order of their numbers."""
    stems, found = {key(name): name for name in names}, dict[str, list[tuple[float, str]]]()
    for column in table.columns:
        point = _POINT.fullmatch(column)
        if point and key(point[1]) in stems and column not in others:
            found.setdefault(stems[key(point[1])], []).append((float(point[2]), column))
    return {name: [column for _, column in sorted(own)] for name, own in found.items()}


def _matrix_columns(table: Table, names: Sequence[str]) -> dict[str, NDArray[np.object_]]:
    """Map each name that has columns such as nodes[7,2] to them, in the shape of their indices."""
    stems, matrices = {key(name): name for name in names}, {}
    for stem, elements in arrays_among(table.columns).items():
        if key(stem) in stems and min(map(len, elements.values())) > 1:
            shape = [len({*axis}) for axis in zip(*elements.values(), strict=False)]
            if np.prod(shape) != len(elements):
                raise InputError(f"{table.source} lacks some of the columns of {stem}. Add them.")
            ordered = sorted(elements, key=elements.__getitem__)
            matrices[stems[key(stem)]] = np.array(ordered, dtype=object).reshape(shape)
    return matrices


def _required(
    table: Table, campaign: Campaign, name: str, spread: dict[str, list[str]]
) -> list[str]:
    if name in spread:
        return spread[name]
    way_out = " If all runs share one grid, remove `over`, and list its places in `at`."
    raise InputError(
        f"{table.source} has no columns {name}[1], {name}[2] and so on."
        + (" Add them, or correct the name." if name in campaign.gridded else way_out)
    )


def _gathered(
    table: Table, campaign: Campaign, identifying: Sequence[str]
) -> tuple[list[Integers], Table]:
    """The rows of each run, in their order; and the columns that have one value in each run."""
    settings = [name for level in campaign.levels for name in level]
    labels = [name for name in (*LABELS, "fidelity", "run", "run_id") if name != SECONDS]
    names = {
        it for name in (*identifying, *labels, *settings) for it in matches(name, table.columns)
    }
    cells = {name: column.distinct()[1] for name, column in table.columns.items()}
    ids = group_ids(table.files, *(cells[name] for name in table.columns if name in names))
    first = first_rows(ids)
    varying = [name for name, codes in cells.items() if (codes != codes[first][ids]).any()]
    if varying:
        table.notes.append(f"Left out, as they vary within a run: {listing(varying)}.")
    runs = np.split(np.argsort(ids, kind="stable"), np.cumsum(np.bincount(ids))[:-1])
    return sorted(runs, key=lambda rows: rows[0]), table.without_columns(varying)[np.sort(first)]


def _traces(campaign: Campaign, lists: dict[str, Floats], place: str) -> list[Trace]:
    """Return a run's curves, or none if it lacks a value. Empty cells may pad a shorter grid."""
    found = []
    for name, curve in campaign.gridded.items():
        axis, values = lists[curve.over] if curve.over else None, lists[name]
        if axis is not None and len(axis) == len(values) == values.size:
            end = np.flatnonzero(np.isfinite(np.c_[axis, values]).any(axis=1)).max(initial=0) + 1
            axis, values = axis[:end], values[:end]
        if np.isnan(values).any():
            return []
        if name in campaign.fields:
            found.append(Trace.of_field(axis, values))
        elif values.ndim > 1 or (axis is not None and axis.ndim > 1):
            raise InputError(f"{place}: {name} or its grid is a matrix. Name it under `fields`.")
        else:
            found.append(Trace(*split_events(axis, values)))
        if fault := found[-1].fault(name, curve.over):
            raise InputError(f"{place}: the run {fault.rstrip('.')}.")
    return found
