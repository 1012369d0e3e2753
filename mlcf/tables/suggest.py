"""`mlcf suggest`: the planner's next round, as rows laid out like the table that they will join."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.campaign.rounds import planner_for
from mlcf.campaign.snapshot import MAIN, seed_of
from mlcf.campaign.streams import first_draws
from mlcf.config import convert
from mlcf.config.input_kinds import PosteriorKind
from mlcf.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Integers, Mask, Points, Runs
from mlcf.formats.cells import Column
from mlcf.formats.names import LABELS, LEVEL, MADE, REPLICATE, SEED
from mlcf.formats.table import Dialect, Table
from mlcf.inference.combination import estimate_runs
from mlcf.inference.estimate import Means
from mlcf.inference.limit import extrapolate, up_to_finest_run
from mlcf.inputs.designs import entropy
from mlcf.inputs.kinds import Posterior
from mlcf.inputs.model import InputModel
from mlcf.inputs.stan import sample_chain
from mlcf.planning.goal import Goal
from mlcf.results.formatting import brief, counted
from mlcf.tables.coordinates import Coordinates, raw_points, score_columns
from mlcf.tables.estimate import ASSUMED_COSTS, output_groups, table_goal
from mlcf.tables.labels import check_names, level_cells, made_cells
from mlcf.tables.levels import campaign_levels
from mlcf.tables.loading import Loaded, Request, coordinates_of, load_draws, load_runs
from mlcf.tables.outputs import NUMBER, stated_outputs
from mlcf.tables.writing import Columns

# A pilot comes before any interval, so that it is the same for every tolerance.
_PILOT_TOLERANCE = 0.01
_LATER_ROUND = 2


@dataclass(frozen=True)
class Suggestion:
    """`columns` have no rows if no further run is needed. `sentences` say why."""

    columns: Columns
    sentences: list[str]
    dialect: Dialect


def suggest(campaign: Campaign, request: Request) -> Suggestion:
    if convert.rule(campaign) != "adaptive":
        raise InputError(
            "Suggested points are chosen adaptively, which does not suit this campaign's "
            "`plan.rule` or its method. Remove `plan.rule`, and use the method auto or mlcf."
        )
    return _further(campaign, request) if request.tables else _first(campaign, request)


def _first(campaign: Campaign, request: Request) -> Suggestion:
    draws = load_draws(campaign, request)
    coordinates = coordinates_of(campaign, draws)
    source = _source(campaign, coordinates, draws)
    goal, names = convert.goal(campaign), campaign_levels(campaign).names
    if goal.budget is None and not (goal.has_tolerance or campaign.steering or campaign.optimize):
        goal = replace(goal, relative_tolerance=_PILOT_TOLERANCE)
    shape = 0, goal.levels
    runs = Runs(source.no_points(), np.empty((*shape, 1)), np.empty(shape, dtype=bool))
    points, wanted, sentences = _next_round(campaign, runs, goal, source, names)
    if goal.levels == 1:
        sentences.insert(0, "The campaign file has one level. For more, list their `costs`.")
    columns = opening_rows(campaign, request, coordinates, points, wanted)
    return Suggestion(columns, sentences, Dialect())


def _further(campaign: Campaign, request: Request) -> Suggestion:
    loaded = load_runs(campaign, request)
    source = _source(campaign, loaded.coordinates, loaded.draws)
    goal, assumed = _goal(campaign, loaded)
    # A run gives every output, so the first group that needs more decides this round.
    # A statistic may be about outputs of several groups, so it counts only the runs that have all.
    outputs, names = loaded.outputs.names, loaded.levels.names
    made, outputs = (goal.curves.runs, goal.curves.names) if goal.curves else (loaded.runs, outputs)
    together = campaign.steering or campaign.design_variables or campaign.observations
    for _, runs in [([], made)] if together else output_groups(made):
        points, wanted, sentences = _next_round(campaign, runs, goal, source, names, outputs)
        if wanted.any():
            break
    warnings = [f"Warning: {warning}" for warning in loaded.record.warnings]
    columns = further_rows(campaign, request, loaded, points, wanted)
    sentences = [*loaded.record.notes, *warnings, *assumed, *sentences]
    return Suggestion(columns, sentences, loaded.table.dialect)


def _goal(campaign: Campaign, loaded: Loaded) -> tuple[Goal, list[str]]:
    """The goal, and what is assumed where the user has not stated one."""
    goal = table_goal(campaign, loaded)
    if goal.budget is not None and goal.costs is None:
        raise InputError(
            "A budget cannot be planned without costs. Add `costs` to the campaign file, or a "
            "column run_seconds to the table."
        )
    assumed = [ASSUMED_COSTS] if goal.costs is None and goal.levels > 1 else []
    other_aim = campaign.steering or campaign.optimize or campaign.observations
    if goal.budget is not None or goal.has_tolerance or other_aim:
        return goal, assumed
    inputs = loaded.coordinates.inputs
    groups = output_groups(goal.curves.runs if goal.curves else loaded.runs)
    results: list[Any] = [_means(campaign, runs, inputs) for _, runs in groups]
    if goal.curves:
        singles = results[0]._selected(list(range(len(goal.curves.shown))), flat=False)
        results = [singles, *(it.curve(results[0]) for it in goal.curves.curves)]
    halved = float(np.max([np.ptp(it.interval(), axis=0).max() for it in results])) / 4
    if not 0 < halved < np.inf:
        aimed = campaign.model_copy(update={"relative_tolerance": _PILOT_TOLERANCE})
        return table_goal(aimed, loaded), assumed
    aim = f"With no --tolerance or --budget, the aim is to halve the interval, to ±{brief(halved)}."
    return table_goal(campaign.model_copy(update={"tolerance": halved}), loaded), [*assumed, aim]


def _means(campaign: Campaign, runs: Runs, inputs: InputModel) -> Means:
    options, refinement = campaign.estimator.options(), convert.refinement(campaign)
    if refinement is None:
        return estimate_runs(runs, inputs, **options)[0]
    runs = up_to_finest_run(runs)
    fitted = estimate_runs(runs, inputs, **options)
    return extrapolate(runs, fitted, refinement.scales, **options).result


def _source(campaign: Campaign, coordinates: Coordinates, draws: Table | None) -> InputModel:
    if not coordinates.inputs.streamed:
        return coordinates.inputs
    if draws is not None:
        return Posterior(GivenDraws(draws, coordinates))
    if coordinates.model is None:
        raise InputError(
            "New points of a posterior come from its draws. Give them, with their scores, by "
            "--draws, or put the table's Stan model under `posterior` in the campaign file."
        )
    # This is the stream that `mlcf run` has for the campaign, sampled in memory as it is needed.
    kind = PosteriorKind(campaign)
    chain = cache(partial(sample_chain, kind.stan_model, kind.sampler, seed_of(campaign, MAIN)))
    return Posterior(partial(first_draws, kind.section, chain))


def _next_round(
    campaign: Campaign,
    runs: Runs,
    goal: Goal,
    source: InputModel,
    names: list[str],
    outputs: Sequence[str] = (),
) -> tuple[Points, Mask, list[str]]:
    """The old and the new points, the runs that are wanted of them, and why."""
    # A table does not count its rounds. The planner's designs show that it has had some.
    number = _LATER_ROUND if np.isin(runs.points.design, ("sobol", "chosen")).any() else 0
    planned = planner_for(campaign, goal, source, outputs).step(runs, goal, number)
    points = Points.join([runs.points, planned.points])
    counts = planned.wanted.sum(axis=0)
    if planned.stop:
        advice = [planned.advice] if planned.advice else []
        return points, planned.wanted, [f"No further run is suggested. {planned.reason}", *advice]
    by_level = ", ".join(f"{n:,} at level {name}" for n, name in zip(counts, names, strict=True))
    cost = "" if goal.costs is None else f", at a cost of {brief(counts @ goal.costs, 4)}"
    sentences = [f"Next: {counted(counts.sum(), 'run')}{cost} ({by_level})."]
    if planned.forecast is not None and np.isfinite(planned.forecast) and goal.costs is not None:
        sentences.append(f"The tolerance is expected to cost {brief(planned.forecast, 2)} in all.")
    sentences.append(
        "Fill in the outputs, keep every column, and name the new file beside any others to `mlcf "
        "estimate`, or to `mlcf suggest` for another round."
    )
    return points, planned.wanted, sentences


class GivenDraws:
    """The files' draws, one of every chain at a time. Scores are computed as they are needed."""

    def __init__(self, draws: Table, coordinates: Coordinates) -> None:
        self._table, self._coordinates = draws, coordinates
        self._raw = raw_points(draws, coordinates)
        self._order = np.lexsort((self._raw.chain, self._raw.draw))
        self._scored: list[Points] = []

    def __call__(self, count: int) -> Points:
        rows = self._order[sum(map(len, self._scored)) : count]
        if len(rows):
            self._scored.append(self._coordinates.points(self._table, rows, self._raw[rows]))
        return Points.join(self._scored)[:count]


_SEEDS = 2**31


def opening_rows(
    campaign: Campaign, request: Request, coordinates: Coordinates, points: Points, wanted: Mask
) -> Columns:
    """The start of a new table."""
    point, level = np.nonzero(wanted)
    points, names = points[point], campaign_levels(campaign).names
    inputs = coordinates.cells(points)
    if coordinates.model is not None:
        inputs = {name: inputs[name] for name in coordinates.names}
    stated = stated_outputs(campaign, request.outputs)
    outputs = stated or list(campaign.units) or ["value"]
    if campaign.gridded:
        singles = [it for it in stated if it not in campaign.lists]
        # As many further columns may be added as a run has points.
        outputs = [*singles, *(f"{name}[{at}]" for name in campaign.lists for at in (1, 2))]
    check_names(inputs, outputs)
    taken = {*LABELS, *inputs, *outputs}
    settings = {name: it for name, it in _settings(campaign, level).items() if name not in taken}
    seeded = campaign.simulator is not None and campaign.simulator.seed
    return {
        LEVEL: level_cells(names, level),
        **settings,
        **inputs,
        **({SEED: _seeds(campaign, points)} if seeded else {}),
        **{name: np.full(len(point), np.nan) for name in outputs},
        **made_cells(names, points),
    }


def further_rows(
    campaign: Campaign, request: Request, loaded: Loaded, points: Points, wanted: Mask
) -> Columns:
    """The table's own columns in their order, and then those of `MADE` that it lacks."""
    point, level = np.nonzero(wanted)
    points, table, labels = points[point], loaded.table, loaded.labels
    old = point < len(loaded.origin)
    origin = loaded.origin[point[old]]
    columns = {name: np.full(len(point), np.nan, dtype=object) for name in table.columns}

    for setting, cells in _settings(campaign, level).items():
        if (name := table.find(setting)) and name not in loaded.outputs.columns:
            columns[name][:] = cells
    for name in _constant_columns(request, loaded):
        columns[name][:] = _cells(table.columns[name], np.array([0]))[0]

    # These say which point a run belongs to. An old point keeps the cells that it has.
    of_point = _input_cells(loaded, points)
    if SEED in labels:
        of_point[labels[SEED]] = _seeds(campaign, points)
    made = made_cells(loaded.levels.names, points)
    for label in MADE:
        of_point[labels.get(label, label)] = made[label]
    for name, cells in of_point.items():
        columns.setdefault(name, np.full(len(point), np.nan, dtype=object))[~old] = cells[~old]
    for name in (*of_point, labels.get(REPLICATE)):
        if name in table.columns:
            columns[name][old] = _cells(table.columns[name], origin)
    # An old point's term may have been implied by which levels it had, and these now change.
    columns[labels.get("term", "term")][:] = made["term"]
    if LEVEL in labels:
        columns[labels[LEVEL]][:] = level_cells(loaded.levels.names, level)
    columns.pop(NUMBER, None)
    return columns | {name: np.full(len(point), np.nan) for name in loaded.curve_columns}


def _input_cells(loaded: Loaded, points: Points) -> dict[str, NDArray[Any]]:
    """Inputs and scores, under the table's spellings, for those that it has columns for."""
    table, coordinates = loaded.table, loaded.coordinates
    if not coordinates.are_in(table):
        return {}
    cells = coordinates.cells(points)
    spelled = coordinates.spellings(table)
    others = [name for name in cells if name not in coordinates.names]
    spelled |= {name: it for name in others if (it := table.find(name))}
    scored = score_columns(table)
    spelled |= {f"score_{name}": scored[it] for name, it in spelled.items() if it in scored}
    return {column: cells[name] for name, column in spelled.items() if name in cells}


def _constant_columns(request: Request, loaded: Loaded) -> list[str]:
    """Those whose one value new rows need too, in order to be selected with the old."""
    table = loaded.table
    names = table.require([it.partition("=")[0].strip() for it in request.where], "condition on")
    replicate = loaded.labels.get(REPLICATE)
    if replicate and len(table.columns[replicate].distinct()[0]) == 1:
        names.append(replicate)
    return names


def _settings(campaign: Campaign, level: Integers) -> dict[str, NDArray[Any]]:
    def cell(value: Any) -> Any:
        return value if type(value) in (int, float, str) else json.dumps(value)

    names = dict.fromkeys(name for settings in campaign.levels for name in settings)
    return {
        name: np.array([cell(it.get(name, "")) for it in campaign.levels], dtype=object)[level]
        for name in names
    }


def _seeds(campaign: Campaign, points: Points) -> Integers:
    """One for each point, so that the runs of a pair share it."""
    positions = np.column_stack([points.chain, points.draw, points.x.view(np.int64)])
    return np.array([entropy(campaign.seed, *row) % _SEEDS for row in positions.tolist()], np.int64)


def _cells(column: Column, rows: Integers) -> list[Any]:
    """The cells as they were read, with whole numbers as such."""
    cells = zip(column.numbers[rows].tolist(), column.text[rows].tolist(), strict=True)
    return [
        word or (int(number) if number.is_integer() and abs(number) < 1e16 else number)
        for number, word in cells
    ]
