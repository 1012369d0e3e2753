"""`mlcf estimate`: the result of a table of runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from mlcf.campaign.rounds import planner_for
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.runs import Runs
from mlcf.inputs.model import InputModel
from mlcf.planning.goal import Goal
from mlcf.results.fitting import Record, fit_runs, reduced_runs
from mlcf.store.files import checksum
from mlcf.tables.by_output import estimate_outputs, output_groups
from mlcf.tables.loading import Loaded, Request, load_runs

ASSUMED_COSTS = (
    "The campaign file has no `costs`, so each level is taken to cost 4 times the one before."
)


def estimate_table(campaign: Campaign, request: Request, command: str | None = None) -> xr.Dataset:
    loaded = load_runs(campaign, request)
    runs, outputs, inputs = loaded.runs, loaded.outputs.names, loaded.coordinates.inputs
    fingerprint = " ".join(f"sha256:{checksum(path)}" for path in request.tables)
    record = replace(loaded.record, fingerprint=fingerprint, command=command)
    goal, curves = table_goal(campaign, loaded), loaded.curves
    del loaded  # The fit needs the memory of the table's cells.
    if goal.has_tolerance:
        planned = goal.curves.runs if goal.curves else runs
        record = _with_needs(record, campaign, planned, goal, inputs)
    name = request.tables[0].stem
    if curves or campaign.observations:
        result = fit_runs(
            campaign, runs, outputs, name=name, inputs=inputs, record=record, curves=curves
        )
        return result.dataset
    return estimate_outputs(campaign, runs, outputs, record, name=name, inputs=inputs)


def _with_needs(
    record: Record, campaign: Campaign, runs: Runs, goal: Goal, inputs: InputModel
) -> Record:
    """With the further runs that would reach the tolerance, or the finer levels that it takes."""
    planner = planner_for(campaign, goal, inputs)
    needs = [it for _, own in output_groups(runs) if (it := planner.needs(own, goal))]
    if beyond := [it for it in needs if it.advice]:
        worst = max(beyond, key=lambda it: it.forecast or 0)
        warnings = [*record.warnings, worst.advice or ""]
        return replace(record, warnings=warnings, forecast=worst.forecast)
    if not needs:
        return record
    needed = np.max([it.runs for it in needs], axis=0)
    assumed = goal.costs is None and goal.levels > 1 and np.any(needed)
    notes = [*record.notes, *([ASSUMED_COSTS] if assumed else [])]
    return replace(record, needed=needed.tolist(), notes=notes)


def table_goal(campaign: Campaign, loaded: Loaded) -> Goal:
    """The campaign's goal, with the levels and any measured costs of the table."""
    costs = loaded.record.costs
    own = loaded.runs, loaded.outputs.names, loaded.curves, loaded.coordinates.inputs
    return replace(
        convert.goal(campaign),
        curves=reduced_runs(campaign, *own) if loaded.curves else None,
        levels=len(loaded.levels.names),
        costs=None if costs is None else tuple(costs),
    )
