"""`mlcf suggest`: the planner's next round, as rows to fill in and append."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlcf.campaign.rounds import planner_for
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Mask, Points, Runs
from mlcf.formats.table import Dialect, Table
from mlcf.inference.combination import estimate_runs
from mlcf.inference.estimate import Means
from mlcf.inference.limit import extrapolate, up_to_finest_run
from mlcf.inputs.kinds import Posterior
from mlcf.inputs.model import InputModel
from mlcf.planning.goal import Goal
from mlcf.results.formatting import brief, counted
from mlcf.tables.by_output import output_groups
from mlcf.tables.coordinates import Coordinates
from mlcf.tables.draw_sources import GivenDraws, sampled_draws
from mlcf.tables.estimate import ASSUMED_COSTS, table_goal
from mlcf.tables.levels import campaign_levels
from mlcf.tables.loading import Loaded, Request, coordinates_of, load_draws, load_runs
from mlcf.tables.suggested_rows import further_rows, opening_rows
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
    return Posterior(sampled_draws(campaign))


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
