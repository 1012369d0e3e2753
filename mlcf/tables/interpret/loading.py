"""From a user's files to `Runs`, with an account of all that was assumed or left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.dataset import FAILURES_KEPT, Record
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Mask, Runs
from mlcf.formats import select_rows
from mlcf.formats.limits import check_size
from mlcf.formats.names import LABELS, LEVEL, REPLICATE, SECONDS, SEED, key
from mlcf.formats.table import Reading, Table
from mlcf.tables.interpret.coordinates import Coordinates, score_columns
from mlcf.tables.interpret.design_columns import made_points, read_labels
from mlcf.tables.interpret.draws import read_files, sampler_diagnostics, with_inputs
from mlcf.tables.interpret.equal_rows import group_ids, ranks
from mlcf.tables.interpret.levels import Levels, read_levels
from mlcf.tables.interpret.outputs import Outputs, find_outputs, stated_outputs
from mlcf.tables.interpret.pairing import Pairing, pair, point_labels


@dataclass(frozen=True)
class Request:
    """The files to read, and what the user says of them."""

    tables: Sequence[Path] = ()
    draws: Sequence[Path] = ()
    outputs: Sequence[str] = ()
    where: Sequence[str] = ()
    reading: Reading = field(default_factory=Reading)


@dataclass(frozen=True)
class Loaded:
    """table   the rows in use, with the columns that their files have.
    labels  the table's column for each of `LABELS` that it has.
    origin  each point's row in the table.
    """

    runs: Runs
    record: Record
    coordinates: Coordinates
    levels: Levels
    outputs: Outputs
    table: Table
    labels: dict[str, str]
    origin: Integers
    draws: Table | None


def load_draws(campaign: Campaign, request: Request) -> Table | None:
    if not request.draws:
        return None
    if campaign.inputs or campaign.population:
        raise InputError("--draws is for a posterior, and the campaign states its inputs.")
    return read_files(request.draws, Reading(_expected(campaign, request)))


def load_runs(campaign: Campaign, request: Request) -> Loaded:
    reading = replace(request.reading, expected=_expected(campaign, request))
    table = as_read = select_rows(read_files(request.tables, reading), request.where)
    draws = load_draws(campaign, request)
    coordinates = Coordinates.of(campaign, table if draws is None else draws)
    if draws is not None and not coordinates.are_in(table):
        table = with_inputs(table, draws, coordinates, list(score_columns(draws).values()))
    inputs = coordinates.read(table)
    columns = _label_columns(table, coordinates, campaign)
    levels, level = read_levels(table, columns.get(LEVEL), campaign)
    labels = read_labels(table, columns, levels, level)
    taken = {*columns.values(), *coordinates.columns(table)}
    scored = score_columns(table)
    posterior = coordinates.scored
    taken |= {score for name, score in scored.items() if name in taken or posterior}
    taken |= set(scored if posterior else ())
    outputs = find_outputs(table, taken, campaign, request.outputs)
    values = table.matrix(outputs.columns, required=False)

    # Where only the seed varies, all rows have the same inputs.
    places = inputs if inputs.shape[1] else np.zeros((len(table), 1))
    pairing = pair(places, level, values, labels, chain=coordinates.may_repeat)
    coordinates.inputs.repeatable &= not (SEED in columns or pairing.unclear.any())
    if LEVEL not in columns and pairing.unclear.any():
        table.require([LEVEL], "runs'")
    shape = len(pairing.origin), len(levels.names)
    check_size(table.source, "values (points × levels × outputs)", np.prod(shape) * values.shape[1])
    kept = ~(pairing.copies | pairing.replaced)
    tried, results = np.zeros(shape, dtype=bool), np.full((*shape, values.shape[1]), np.nan)
    tried[pairing.point[kept], level[kept]] = True
    results[pairing.point[kept], level[kept]] = values[kept]
    points = made_points(inputs[pairing.origin], point_labels(labels, pairing), tried, posterior)
    if posterior:
        points = coordinates.points(table[pairing.origin], points)

    failed = np.any(np.isnan(values), axis=1)
    if failed.all():
        raise InputError(
            f"{table.source}: no run has a number for every output. Fill them in, or pick the "
            "outputs that are complete with --outputs."
        )
    times = _times(table, columns.get(SECONDS))
    made = ~pairing.copies & ~_reused(inputs, level, times)
    seconds = _mean_seconds(times[made], level[made], shape[1])
    # The table's own draws are all of the sampler's only if it wrote the file.
    sampled = table if draws is None and "lp__" in table.columns and LEVEL not in columns else draws
    notes, warnings = _account(table, columns, pairing)
    record = Record(
        costs=campaign.costs or (seconds if seconds and min(seconds) > 0 else None),
        seconds=seconds,
        level_names=campaign.level_names or levels.names,
        run_counts=np.bincount(level[made], minlength=shape[1]).tolist(),
        failed_counts=np.bincount(level[failed & made], minlength=shape[1]).tolist(),
        failures=_failures(table, coordinates, outputs, inputs, level, values),
        sampler=None if sampled is None else sampler_diagnostics(sampled, coordinates),
        parameters=coordinates.names,
        notes=[
            *table.notes,
            *(draws.notes if draws is not None else ()),
            *levels.notes,
            *coordinates.notes(table),
            *outputs.notes,
            *notes,
            *([f"Failed runs: {table.places(failed)}."] if failed.any() else ()),
        ],
        warnings=[*levels.warnings, *warnings],
        source=table.source,
    )
    runs = Runs(points, results, tried)
    return Loaded(
        runs, record, coordinates, levels, outputs, as_read, columns, pairing.origin, draws
    )


def _expected(campaign: Campaign, request: Request) -> list[str]:
    """Names that mark a header."""
    stated = campaign.inputs or campaign.population or campaign.posterior
    inputs = convert.input_layout(campaign).columns if stated else []
    return [*inputs, *stated_outputs(campaign, request.outputs), *campaign.units]


def _label_columns(table: Table, coordinates: Coordinates, campaign: Campaign) -> dict[str, str]:
    """An input keeps its column, even if it has the name of an optional one."""
    inputs = coordinates.columns(table)
    columns = {label: name for label in LABELS if (name := table.find(label, inputs))}
    if LEVEL not in columns:
        if any(key(name) == LEVEL for name in inputs):
            raise InputError(f"An input is named {LEVEL!r}, as the levels' column is. Rename it.")
        if convert.goal(campaign).levels > 1:
            table.require([LEVEL], "runs'")
    return columns


def _times(table: Table, name: str | None) -> Floats:
    if name is None:
        return np.full(len(table), np.nan)
    seconds = table.numbers(name, required=False)
    table.refuse(seconds < 0, name, "is no time. Give the run's seconds, or leave it empty.")
    return seconds


def _reused(inputs: Floats, level: Integers, seconds: Floats) -> Mask:
    """Rows that took no time because another has their result, as a chain's repeated draw does."""
    instant = seconds == 0
    return instant & (ranks(group_ids(level, *inputs.T), instant) > 0) if instant.any() else instant


def _mean_seconds(seconds: Floats, level: Integers, count: int) -> list[float] | None:
    """Of a run at each level, if every level has one that was timed."""
    timed = ~np.isnan(seconds)
    runs = np.bincount(level[timed], minlength=count)
    return (np.bincount(level[timed], seconds[timed]) / runs).tolist() if runs.all() else None


def _failures(
    table: Table,
    coordinates: Coordinates,
    outputs: Outputs,
    inputs: Floats,
    level: Integers,
    values: Floats,
) -> list[dict[str, Any]]:
    failures = []
    for row in np.flatnonzero(np.isnan(values).any(axis=1))[:FAILURES_KEPT]:
        name = outputs.columns[np.isnan(values[row]).argmax()]
        cell = table.columns[name][np.array([row])].cell(0)
        failures.append(
            {
                "level": int(level[row]),
                "inputs": coordinates.layout.cells(inputs[row]),
                "message": f"{table.place(row)}: {name} is {cell or 'empty'}",
            }
        )
    return failures


def _account(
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
    if pairing.replaced.any():
        notes.append(f"Failed, and tried again in another row: {table.places(pairing.replaced)}.")
    if pairing.copies.any():
        warnings.append(
            f"A run that is in the table twice counts once. Left out as duplicates: "
            f"{table.places(pairing.copies)}."
        )
    if pairing.unclear.any():
        warnings.append(
            f"Runs with the same inputs and level have different outputs: "
            f"{table.places(pairing.unclear)}. They are taken as repeats of a noisy simulator, and "
            "paired arbitrarily. A seed column would say which belong together."
        )
    return notes, warnings
