"""What a table says besides its results: times, failures, repeats, and signs of hidden levels."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Floats, Integers, Mask
from mlcf.core.wording import listing
from mlcf.formats.names import LEVEL, MADE, REPLICATE, key
from mlcf.formats.table import Table
from mlcf.inputs.layout import Layout
from mlcf.results.fitting import FAILURES_KEPT
from mlcf.tables.levels import group_cells
from mlcf.tables.pairing import Pairing, group_ids, ranks

_FAILED = re.compile(r"fail(ed)?|error|crashed|aborted|timeout|diverged|(not |un)converged", re.I)

# Other columns of numbers are outputs, and may well go with the rest.
_DISCRETISATION = re.compile(
    r"(n|num|no)?(cells|elements|elems|nodes|dofs?|steps)|n[xyzt]?|d[xyzt]|h|l|(time)?step(size)?"
    r"|(cell|element)size|order|degree|tol(erance)?|model|solver|method|source|tier|accuracy"
    r"|.*(fidelity|level|mesh|grid|fine|coarse).*|(is|use)?([lh]f|hifi|lofi)"
)
_FALSE_ALARM = 1e-3
_ROWS_TESTED = 2000


def run_times(table: Table, name: str | None) -> Floats:
    """Return each row's seconds, with NaN where they are unknown."""
    if name is None:
        return np.full(len(table), np.nan)
    seconds = table.numbers(name, required=False)
    table.refuse(seconds < 0, name, "is no time. Give the run's seconds, or leave it empty.")
    return seconds


def reused(inputs: Floats, level: Integers, seconds: Floats) -> Mask:
    """Rows that took no time because another has their result, as a chain's repeated draw does."""
    instant = seconds == 0
    return instant & (ranks(group_ids(level, *inputs.T), instant) > 0) if instant.any() else instant


def mean_seconds(seconds: Floats, level: Integers, count: int) -> list[float] | None:
    """Return the mean time of a run at each level, if every level has one that was timed."""
    timed = ~np.isnan(seconds)
    runs = np.bincount(level[timed], minlength=count)
    return (np.bincount(level[timed], seconds[timed]) / runs).tolist() if runs.all() else None


def failures(
    table: Table,
    layout: Layout,
    outputs: Sequence[str],
    inputs: Floats,
    level: Integers,
    lacking: Mask,
) -> list[dict[str, Any]]:
    """The first runs that are `lacking` one of the columns `outputs`."""
    found = []
    for row in np.flatnonzero(lacking.any(axis=1))[:FAILURES_KEPT]:
        name = outputs[lacking[row].argmax()]
        cell = table.columns[name][np.array([row])].cell(0)
        message = f"{table.place(row)}: {name} is {cell or 'empty'}"
        found.append(
            {"level": int(level[row]), "inputs": layout.cells(inputs[row]), "message": message}
        )
    return found


def missing_outputs(table: Table, names: Sequence[str], lacking: Mask) -> list[str]:
    """Notes on the rows that lack all outputs, and on those that lack some."""
    failed = np.logical_and.reduce(lacking, axis=1)
    partly = lacking & ~failed[:, None]
    by_places: dict[str, list[str]] = {}
    for index in np.flatnonzero(partly.any(axis=0)).tolist():
        by_places.setdefault(table.places(partly[:, index]), []).append(names[index])
    return [
        *([f"Failed runs: {table.places(failed)}."] if failed.any() else ()),
        *(
            f"Failed for {listing(lost)} only, and used for the other outputs: {places}."
            for places, lost in by_places.items()
        ),
    ]


def marked_as_failed(table: Table, taken: Collection[str], used: Mask) -> list[str]:
    """Warnings of runs that are `used`, though a column such as `status` says that they failed."""
    marked = {
        name: column.matching(_FAILED) & used
        for name, column in table.columns.items()
        if name not in taken and not np.isfinite(column.numbers).any()
    }
    return [
        Diagnostic(
            "status-column",
            f"The column {name!r} says that a run failed, but it has outputs, and they are used: "
            f"{table.places(rows)}. If they are no results, empty them, or pick rows with --where.",
        )
        for name, rows in marked.items()
        if rows.any()
    ]


def pairing_account(
    table: Table, columns: dict[str, str], pairing: Pairing
) -> tuple[list[str], list[str]]:
    """Notes and warnings on how the rows became points."""
    notes, warnings = list[str](), list[str]()
    if REPLICATE in columns:
        replicates, _ = table.columns[columns[REPLICATE]].distinct()
        if len(replicates) > 1:
            notes.append(
                f"The runs of {len(replicates):,} replicates are pooled. For one alone, add "
                f"--where {REPLICATE}={replicates[0]}."
            )
    if pairing.rounded.any():
        notes.append(f"Paired with inputs that have more digits: {table.places(pairing.rounded)}.")
    if (retried := pairing.replaced & ~pairing.parts).any():
        notes.append(f"Failed, and tried again in another row: {table.places(retried)}.")
    if pairing.copies.any():
        warnings.append(
            Diagnostic(
                "duplicate-rows",
                f"A run that is in the table twice counts once. Left out as duplicates: "
                f"{table.places(pairing.copies)}.",
            )
        )
    if pairing.unclear.any():
        warnings.append(
            Diagnostic(
                "repeated-inputs",
                "Runs with the same inputs and level have different outputs:"
                f" {table.places(pairing.unclear)}. They are taken as repeats of a noisy"
                " simulator, and paired arbitrarily. A seed column would say which belong"
                " together.",
            )
        )
    return notes, warnings


def check_one_level(
    table: Table,
    taken: Collection[str],
    inputs: Floats,
    values: Floats,
    pairing: Pairing,
    chain: bool,
) -> list[str]:
    """Refuse runs that contradict each other, and warn of groups whose outputs differ."""
    groups = {
        name: column.distinct()[1]
        for name, column in table.columns.items()
        if name not in taken and not name.endswith("__") and group_cells(column)
    }
    # Where no input varies, it is plain that the simulator is random.
    if pairing.unclear.any() and np.ptp(inputs, axis=0).any():
        raise _contradiction(table, groups, inputs, pairing)
    # The test supposes independent points.
    if chain or any(table.find(label) for label in MADE):
        return []
    suspects = {
        (f"the column {name!r}", f"--level {name}"): group
        for name, group in groups.items()
        if table.columns[name].words is not None or _DISCRETISATION.fullmatch(key(name))
    }
    if len(table.sources) > 1:
        suspects["their file", "--level files"] = table.files
    rows = np.arange(0, len(table), len(table) // _ROWS_TESTED + 1)
    threshold = _FALSE_ALARM / max(len(suspects) * values.shape[1], 1)
    return [
        Diagnostic(
            "hidden-levels",
            f"All runs are taken as one level, but their outputs differ by {what} more than the"
            f" inputs explain. If that is the runs' level or fidelity, add {option}; if not,"
            " --level none.",
        )
        for (what, option), group in suspects.items()
        if any(_p_value(inputs[rows], it[rows], group[rows]) < threshold for it in values.T)
    ]


def _contradiction(
    table: Table, groups: dict[str, Integers], inputs: Floats, pairing: Pairing
) -> InputError:
    rows = pairing.unclear
    point = group_ids(*inputs[rows].T)
    options = {f"--level {name}": group for name, group in groups.items()}
    options["--level files"] = table.files
    telling = [
        option
        for option, group in options.items()
        if group_ids(point, group[rows]).max() > point.max()
    ]
    how = f"add {' or '.join(telling[:3])}" if telling else f"add a column {LEVEL}"
    return InputError(
        f"{table.source} has no column for the runs' {LEVEL!r}, but some runs have the same inputs "
        f"and different outputs: {table.places(rows)}. If they are at different levels, {how}. "
        "If they are repeats of a noisy simulator, add --level none. The columns are: "
        f"{listing(table.columns)}."
    )


def _p_value(inputs: Floats, output: Floats, group: Integers) -> float:
    """Return the p-value of the F test that the groups add nothing to a polynomial fit."""
    known = np.isfinite(output)
    x, y, group = inputs[known], output[known], group[known]
    if len(np.unique(group)) < 2 or len(np.unique(y)) <= len(np.unique(group)):
        return 1.0
    x, y = (it / np.maximum(np.abs(it).max(axis=0), 1e-300) for it in (x, y))
    x, y = x - x.mean(axis=0), y - y.mean()
    x /= np.maximum(x.std(axis=0), 1e-300)
    terms = [np.ones(len(x)), *x.T]
    if (x.shape[1] + 1) * (x.shape[1] + 2) <= min(len(x), 400):
        terms += [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    fits = []
    for columns in (terms, [*terms, *(group == it for it in np.unique(group))]):
        design = np.column_stack(columns)
        weights, _, rank, _ = np.linalg.lstsq(design, y)
        fits.append((np.sum((y - design @ weights) ** 2), rank))
    (without, fewer), (within, more) = fits
    if not fewer < more < len(y) - 2 or without < 1e-8 * np.sum(y**2):
        return 1.0
    ratio = (without - within) / (more - fewer) / max(within / (len(y) - more), 1e-300)
    return float(special.fdtrc(more - fewer, len(y) - more, max(ratio, 0.0)))
