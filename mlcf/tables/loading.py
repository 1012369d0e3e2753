"""From a user's files to `Runs`, with an account of all that was assumed or left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mlcf.config import convert
from mlcf.config.input_kinds import PosteriorKind, input_kind
from mlcf.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Runs
from mlcf.core.wording import listing
from mlcf.curves.grids import CurveRuns
from mlcf.formats import select_rows
from mlcf.formats.names import LABELS, LEVEL, SECONDS, SEED, key
from mlcf.formats.table import Reading, Table, check_size, refuse_fill_values, without_fill_values
from mlcf.inputs.layout import Layout
from mlcf.results.fitting import Record
from mlcf.tables.account import (
    check_one_level,
    failures,
    marked_as_failed,
    mean_seconds,
    missing_outputs,
    pairing_account,
    reused,
    run_times,
)
from mlcf.tables.coordinates import (
    Coordinates,
    DrawCoordinates,
    StatedCoordinates,
    sampler_diagnostics,
    score_columns,
    with_inputs,
)
from mlcf.tables.files import read_files
from mlcf.tables.labels import made_points, read_labels
from mlcf.tables.levels import Levels, read_levels, with_level_column
from mlcf.tables.outputs import NUMBER, Outputs, find_outputs, stated_outputs, take_curves
from mlcf.tables.pairing import pair, point_labels


@dataclass(frozen=True)
class Request:
    """The files to read, and what the user says of them: the options of the same names."""

    tables: Sequence[Path] = ()
    draws: Sequence[Path] = ()
    outputs: Sequence[str] = ()
    where: Sequence[str] = ()
    reading: Reading = field(default_factory=Reading)
    level: str | None = None
    join: str | None = None
    missing: Sequence[str] = ()


@dataclass(frozen=True)
class Loaded:
    """table   the rows in use, one for each run.
    labels  the table's column for each of `LABELS` that it has.
    origin  each point's row in the table.
    curves  in full. In `runs`, each one's average stands for it, after the other outputs.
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
    curves: list[CurveRuns]
    curve_columns: list[str]


def coordinates_of(campaign: Campaign, table: Table | None = None) -> Coordinates:
    """The campaign's. Where the table lacks a model's parameters, its scored columns."""
    kind = input_kind(campaign)
    if kind.designed:
        return StatedCoordinates(kind.layout(), kind.model())
    scored = list(score_columns(table)) if table is not None else []
    if isinstance(kind, PosteriorKind):
        found = DrawCoordinates(kind.layout(), model=kind.stan_model)
        if table is None or not scored or found.are_in(table):
            return found
    if not scored:
        raise InputError(
            "The inputs' distributions are unknown. Give --campaign FILE with `inputs`, "
            "`population` or `posterior`, or put a column score_NAME beside each input NAME of "
            "a posterior."
        )
    return DrawCoordinates(Layout(dict.fromkeys(scored, ())))


def load_draws(campaign: Campaign, request: Request) -> Table | None:
    """Read the files of `--draws`, if there are any."""
    if not request.draws:
        return None
    if input_kind(campaign).designed:
        raise InputError("--draws is for a posterior, and the campaign states its inputs.")
    return read_files(request.draws, Reading(_reading(campaign, request).expected))


def load_runs(campaign: Campaign, request: Request) -> Loaded:
    """Read the files, and pair their rows into the runs of each point."""
    reading = _reading(campaign, request)
    table = read_files(request.tables, reading, join=request.join, apart=not request.draws)
    table = select_rows(table, request.where)
    identifying = [*reading.inputs, *filter(None, [request.level])]
    table, curves = take_curves(table, campaign, identifying, request.missing)
    table, level_column = with_level_column(table, campaign, reading, request.level)
    as_read = table
    draws = load_draws(campaign, request)
    coordinates = coordinates_of(campaign, table if draws is None else draws)
    if draws is not None and not coordinates.are_in(table):
        table = with_inputs(table, draws, coordinates, list(score_columns(draws).values()))
    inputs = coordinates.read(table)
    columns = _label_columns(table, coordinates, campaign, level_column)
    levels, level = read_levels(table, level_column, campaign)
    labels = read_labels(table, columns, levels, level)
    taken = coordinates.with_scores(table, {*columns.values(), *coordinates.columns(table)})
    posterior = coordinates.inputs.streamed
    outputs = find_outputs(table, taken, campaign, request.outputs)
    values, fill_warnings = np.empty((len(table), 0)), list[str]()
    if outputs.columns:
        values, fill_warnings = without_fill_values(table, outputs.columns, request.missing)
    if campaign.gridded:
        values = np.hstack([values, curves.averages(table)])
        columns_too = [*outputs.columns, *[NUMBER] * len(campaign.gridded)]
        outputs = replace(outputs, names=[*outputs.names, *campaign.gridded], columns=columns_too)
    if not request.missing:
        way_out = " If it is the real input, add --missing none."
        refuse_fill_values(table, coordinates.unbounded(table), way_out)
    _check_outputs(table, outputs, values)

    # Where only the seed varies, all rows have the same inputs.
    places = inputs if inputs.shape[1] else np.zeros((len(table), 1))
    pairing = pair(places, level, values, labels, chain=coordinates.may_repeat)
    coordinates.inputs.repeatable &= not (SEED in columns or pairing.unclear.any())
    coordinates.inputs.seeded |= SEED in columns
    pooled = []
    if level_column is None and request.level is None:
        pooled = check_one_level(table, taken, places, values, pairing, chain=posterior)
    shape = len(pairing.origin), len(levels.names)
    check_size(
        table.source, "values (points × levels × outputs)", int(np.prod(shape)) * values.shape[1]
    )
    kept = ~(pairing.copies | pairing.replaced)
    tried, results = np.zeros(shape, dtype=bool), np.full((*shape, values.shape[1]), np.nan)
    tried[pairing.point[kept], level[kept]] = True
    results[pairing.point[kept], level[kept]] = values[kept]
    # Another row of the same run may have an output that this one lacks.
    more = pairing.replaced
    np.fmax.at(results, (pairing.point[more], level[more]), values[more])
    points = made_points(inputs[pairing.origin], point_labels(labels, pairing), tried, posterior)
    points = coordinates.points(table, pairing.origin, points)

    # A run that lacks an output has failed for that output. Its parts in several rows are one run.
    in_parts = np.zeros(shape, dtype=bool)
    in_parts[pairing.point[pairing.parts], level[pairing.parts]] = True
    whole = in_parts[pairing.point, level] & (kept | pairing.parts)
    lacking = np.isnan(np.where(whole[:, None], results[pairing.point, level], values))
    lacking[pairing.parts] = False
    failed = np.logical_or.reduce(lacking, axis=1)
    times = run_times(table, columns.get(SECONDS))
    made = ~pairing.copies & ~pairing.parts & ~reused(inputs, level, times)
    seconds, costs = _seconds(campaign, times[made], level[made], shape[1])
    # The table's own draws are all of the sampler's only if it wrote the file.
    sampled = table if draws is None and "lp__" in table.columns and LEVEL not in columns else draws
    notes, warnings = pairing_account(table, columns, pairing)
    warnings += marked_as_failed(table, {*taken, *outputs.columns}, ~failed)
    record = Record(
        costs=campaign.costs or costs,
        seconds=seconds,
        level_names=campaign.level_names or levels.names,
        run_counts=np.bincount(level[made], minlength=shape[1]).tolist(),
        failed_counts=np.bincount(level[failed & made], minlength=shape[1]).tolist(),
        failures=failures(table, coordinates.layout, outputs.columns, inputs, level, lacking),
        sampler=None if sampled is None else sampler_diagnostics(sampled, coordinates),
        parameters=coordinates.names,
        notes=[
            *table.notes,
            *(draws.notes if draws is not None else ()),
            *levels.notes,
            *coordinates.notes(table),
            *outputs.notes,
            *notes,
            *missing_outputs(table, outputs.names, lacking),
        ],
        warnings=[*table.warnings, *levels.warnings, *pooled, *fill_warnings, *warnings],
        source=table.source,
    )
    runs = Runs(points, results, tried)
    which = np.full(shape, -1)
    if campaign.gridded:
        numbers = curves.numbers(table)
        for rows in (more & (numbers >= 0), kept & (numbers >= 0)):
            which[pairing.point[rows], level[rows]] = numbers[rows]
    return Loaded(
        runs,
        record,
        coordinates,
        levels,
        outputs,
        as_read,
        columns,
        pairing.origin,
        draws,
        curves.of_runs(campaign, which),
        curves.columns,
    )


def _seconds(
    campaign: Campaign, times: Floats, level: Integers, count: int
) -> tuple[list[float] | None, list[float] | None]:
    """Return each level's seconds a run, and its cost. A `limit` may leave fine levels unrun."""
    ran = int(level.max(initial=0)) + 1 if campaign.limit else count
    if (seconds := mean_seconds(times, level, ran)) is None:
        return None, None
    found = np.append(seconds, [np.nan] * (count - ran))
    costs = convert.with_unrun_levels(campaign, found).tolist() if min(seconds) > 0 else None
    return found.tolist(), costs


def _reading(campaign: Campaign, request: Request) -> Reading:
    """The user's options, with the names that the campaign leads us to expect."""
    kind = input_kind(campaign)
    inputs = coordinates_of(campaign).needed(None) if kind.designed else kind.layout().columns
    expected = [*inputs, *stated_outputs(campaign, request.outputs), *campaign.units]
    expected += [name for name in campaign.lists if name not in expected]
    names, grids = (
        campaign.level_names or (),
        [it.over for it in campaign.gridded.values() if it.over],
    )
    # Only a file of outputs beside a file of inputs can do without a header.
    unnamed = stated_outputs(campaign, request.outputs) if len(request.tables) > 1 else ()
    return replace(
        request.reading,
        expected=expected,
        inputs=inputs,
        level_names=names,
        grids=grids,
        unnamed=unnamed,
    )


def _label_columns(
    table: Table, coordinates: Coordinates, campaign: Campaign, level_column: str | None
) -> dict[str, str]:
    """An input keeps its column, even if it has the name of an optional one."""
    inputs = coordinates.columns(table)
    taken = [*inputs, level_column or ""]
    columns = {it: name for it in LABELS if it != LEVEL and (name := table.find(it, taken))}
    if level_column is not None:
        return {LEVEL: level_column} | columns
    if (count := convert.goal(campaign).levels) > 1:
        raise InputError(
            f"{table.source} has no column for the runs' {LEVEL!r}, and the campaign has {count} "
            "levels. Name that column with --level, give a file for each level, or name the "
            f"outputs' columns after the levels, as y_0 and y_1. Its columns are: "
            f"{listing(table.columns)}."
        )
    if any(key(name) == LEVEL for name in inputs):
        raise InputError(f"An input is named {LEVEL!r}, as the levels' column is. Rename it.")
    return columns


def _check_outputs(table: Table, outputs: Outputs, values: Floats) -> None:
    empty = [name for name, it in zip(outputs.names, values.T, strict=True) if np.isnan(it).all()]
    if empty:
        raise InputError(
            f"{table.source}: no run has a number for {listing(empty)}. Fill them in, or pick "
            "other outputs with --outputs."
        )
