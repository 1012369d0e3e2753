"""What a table says of its runs besides their results: times, failures, repeats and gaps."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mlcf.campaign.dataset import FAILURES_KEPT
from mlcf.core.errors import pointer
from mlcf.core.runs import Floats, Integers, Mask
from mlcf.formats.names import REPLICATE, listing
from mlcf.formats.table import Table
from mlcf.inputs.layout import Layout
from mlcf.tables.interpret.equal_rows import group_ids, ranks
from mlcf.tables.interpret.pairing import Pairing

_FAILED = re.compile(r"fail(ed)?|error|crashed|aborted|timeout|diverged|(not |un)converged", re.I)


def run_times(table: Table, name: str | None) -> Floats:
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
    """Of a run at each level, if every level has one that was timed."""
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
        f"The column {name!r} says that a run failed, but it has outputs, and they are used: "
        f"{table.places(rows)}. If they are no results, empty them, or pick rows with --where."
        + pointer("status-column")
        for name, rows in marked.items()
        if rows.any()
    ]


def pairing_account(
    table: Table, columns: dict[str, str], pairing: Pairing
) -> tuple[list[str], list[str]]:
    """Notes and warnings on how the rows became points."""
    notes, warnings = [], []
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
            f"A run that is in the table twice counts once. Left out as duplicates: "
            f"{table.places(pairing.copies)}." + pointer("duplicate-rows")
        )
    if pairing.unclear.any():
        warnings.append(
            f"Runs with the same inputs and level have different outputs: "
            f"{table.places(pairing.unclear)}. They are taken as repeats of a noisy simulator, and "
            "paired arbitrarily. A seed column would say which belong together."
            + pointer("repeated-inputs")
        )
    return notes, warnings
