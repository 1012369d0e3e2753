"""From a user's files to `Runs`, with an account of all that was assumed or left out."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from mlcf.config import convert
from mlcf.config.input_kinds import PosteriorKind, input_kind
from mlcf.config.keys import Campaign
from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Floats, Integers, Mask, Runs
from mlcf.core.wording import listing
from mlcf.curves.grids import CurveRuns
from mlcf.formats import select_rows
from mlcf.formats.names import LABELS, LEVEL, MADE, REPLICATE, SECONDS, SEED, key
from mlcf.formats.table import Reading, Table, check_size, refuse_fill_values, without_fill_values
from mlcf.inputs.layout import Layout
from mlcf.results.fitting import FAILURES_KEPT, Record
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
from mlcf.tables.levels import Levels, group_cells, read_levels, with_level_column
from mlcf.tables.outputs import NUMBER, Outputs, find_outputs, stated_outputs, take_curves
from mlcf.tables.pairing import Pairing, group_ids, pair, point_labels, ranks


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
    if empty := [outputs.names[at] for at in np.flatnonzero(np.isnan(values).all(axis=0))]:
        raise InputError(
            f"{table.source}: no run has a number for {listing(empty)}. Fill them in, or pick "
            "other outputs with --outputs."
        )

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
    times = np.full(len(table), np.nan)
    if name := columns.get(SECONDS):
        times = table.numbers(name, required=False)
        table.refuse(times < 0, name, "is no time. Give the run's seconds, or leave it empty.")
    made = ~pairing.copies & ~pairing.parts & ~reused(inputs, level, times)
    seconds, costs = _seconds(campaign, times[made], level[made], shape[1])
    # The table's own draws are all of the sampler's only if it wrote the file.
    sampled = table if draws is None and "lp__" in table.columns and LEVEL not in columns else draws
    warnings = [*pooled, *fill_warnings, *repeat_warnings(table, pairing)]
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
            *pairing_notes(table, columns, pairing),
            *missing_outputs(table, outputs.names, lacking),
        ],
        warnings=[*table.warnings, *levels.warnings, *warnings],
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
        convert.curve_runs(campaign, curves.traces, which),
        curves.columns,
    )


def _seconds(
    campaign: Campaign, times: Floats, level: Integers, count: int
) -> tuple[list[float] | None, list[float] | None]:
    """Return each level's seconds a run, and its cost. A `limit` may leave fine levels unrun."""
    ran = int(level.max(initial=0)) + 1 if campaign.limit else count
    timed = ~np.isnan(times)
    if not (runs := np.bincount(level[timed], minlength=ran)).all():
        return None, None
    seconds = np.bincount(level[timed], times[timed]) / runs
    found = np.append(seconds, [np.nan] * (count - ran))
    costs = convert.with_unrun_levels(campaign, found).tolist() if min(seconds) > 0 else None
    return found.tolist(), costs


def _reading(campaign: Campaign, request: Request) -> Reading:
    """The user's options, with the names that the campaign leads us to expect."""
    kind = input_kind(campaign)
    inputs = coordinates_of(campaign).needed(None) if kind.designed else kind.layout().columns
    outputs = stated_outputs(campaign, request.outputs)
    expected = [*inputs, *outputs, *campaign.units]
    expected += [name for name in campaign.lists if name not in expected]
    return replace(
        request.reading,
        expected=expected,
        inputs=inputs,
        level_names=campaign.level_names or (),
        grids=[it.over for it in campaign.gridded.values() if it.over],
        # Only a file of outputs beside a file of inputs can do without a header.
        unnamed=outputs if len(request.tables) > 1 else (),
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


_FAILED = re.compile(r"fail(ed)?|error|crashed|aborted|timeout|diverged|(not |un)converged", re.I)

# Other columns of numbers are outputs, and may well go with the rest.
_DISCRETISATION = re.compile(
    r"(n|num|no)?(cells|elements|elems|nodes|dofs?|steps)|n[xyzt]?|d[xyzt]|h|l|(time)?step(size)?"
    r"|(cell|element)size|order|degree|tol(erance)?|model|solver|method|source|tier|accuracy"
    r"|.*(fidelity|level|mesh|grid|fine|coarse).*|(is|use)?([lh]f|hifi|lofi)"
)
_FALSE_ALARM = 1e-3
_ROWS_TESTED = 2000


def reused(inputs: Floats, level: Integers, seconds: Floats) -> Mask:
    """Rows that took no time because another has their result, as a chain's repeated draw does."""
    instant = seconds == 0
    return instant & (ranks(group_ids(level, *inputs.T), instant) > 0) if instant.any() else instant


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


def missing_outputs(table: Table, names: Sequence[str], lacking: Mask) -> Iterator[str]:
    """Notes on the rows that lack all outputs, and on those that lack some."""
    failed = np.logical_and.reduce(lacking, axis=1)
    partly = lacking & ~failed[:, None]
    by_places: dict[str, list[str]] = {}
    for index in np.flatnonzero(partly.any(axis=0)).tolist():
        by_places.setdefault(table.places(partly[:, index]), []).append(names[index])
    if failed.any():
        yield f"Failed runs: {table.places(failed)}."
    for places, lost in by_places.items():
        yield f"Failed for {listing(lost)} only, and used for the other outputs: {places}."


def marked_as_failed(table: Table, taken: Collection[str], used: Mask) -> Iterator[str]:
    """Warnings of runs that are `used`, though a column such as `status` says that they failed."""
    for name, column in table.columns.items():
        wordy = name not in taken and not np.isfinite(column.numbers).any()
        if wordy and (rows := column.matching(_FAILED) & used).any():
            yield Diagnostic(
                "status-column",
                f"The column {name!r} says that a run failed, but it has outputs, and they are"
                f" used: {table.places(rows)}. If they are no results, empty them, or pick rows"
                " with --where.",
            )


def pairing_notes(table: Table, columns: dict[str, str], pairing: Pairing) -> Iterator[str]:
    """Notes on how the rows became points."""
    replicates = table.columns[columns[REPLICATE]].distinct()[0] if REPLICATE in columns else []
    if len(replicates) > 1:
        yield (
            f"The runs of {len(replicates):,} replicates are pooled. For one alone, add "
            f"--where {REPLICATE}={replicates[0]}."
        )
    if pairing.rounded.any():
        yield f"Paired with inputs that have more digits: {table.places(pairing.rounded)}."
    if (retried := pairing.replaced & ~pairing.parts).any():
        yield f"Failed, and tried again in another row: {table.places(retried)}."


def repeat_warnings(table: Table, pairing: Pairing) -> Iterator[str]:
    """Warnings of rows that have the inputs and the level of another."""
    if pairing.copies.any():
        yield Diagnostic(
            "duplicate-rows",
            f"A run that is in the table twice counts once. Left out as duplicates: "
            f"{table.places(pairing.copies)}.",
        )
    if pairing.unclear.any():
        yield Diagnostic(
            "repeated-inputs",
            "Runs with the same inputs and level have different outputs:"
            f" {table.places(pairing.unclear)}. They are taken as repeats of a noisy simulator,"
            " and paired arbitrarily. A seed column would say which belong together.",
        )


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
