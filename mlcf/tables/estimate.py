"""`mlcf estimate`: the result of a table of runs.

Outputs that are missing in different runs are estimated apart, each from all the runs it has.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.rounds import planner_for
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.errors import Diagnostic
from mlcf.core.runs import Runs
from mlcf.core.wording import listing
from mlcf.inputs.model import InputModel
from mlcf.planning.goal import Goal
from mlcf.results.dataset import with_variables
from mlcf.results.fitting import Record, fit_runs, reduced_runs
from mlcf.results.formatting import stored_warnings
from mlcf.results.statistics import asked_variables, asked_warnings
from mlcf.store.files import checksum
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


def output_groups(runs: Runs) -> list[tuple[list[int], Runs]]:
    """The outputs that the same runs have, and the runs of those alone. The fullest come first."""
    known = np.isfinite(runs.values)
    groups: dict[bytes, list[int]] = {}
    for output in np.argsort(-known.sum(axis=(0, 1)), kind="stable").tolist():
        groups.setdefault(np.packbits(known[..., output]).tobytes(), []).append(output)
    if len(groups) == 1:
        return [(list(range(known.shape[2])), runs)]
    return [(it, replace(runs, values=runs.values[..., it])) for it in groups.values()]


def estimate_outputs(
    campaign: Campaign, runs: Runs, outputs: Sequence[str], record: Record, **about: Any
) -> xr.Dataset:
    """The results of all groups of outputs, as one dataset."""
    groups = output_groups(runs)
    if len(groups) == 1 or campaign.design_variables:
        return fit_runs(campaign, runs, outputs, record=record, **about).dataset
    failed = np.array(record.failed_counts)
    parts, bare = [], campaign.model_copy(update={"statistics": {}})
    for columns, own in groups:
        usable = (runs.failed & ~own.failed).sum(axis=0)
        account = replace(record, failed_counts=np.maximum(failed - usable, 0).tolist())
        names = [outputs[column] for column in columns]
        part = fit_runs(bare, own, names, record=account, **about).dataset
        parts.append(part.drop_dims(["site", "run", "run_output"], errors="ignore"))
    order = np.argsort([column for columns, _ in groups for column in columns])
    merged = _merged(parts).isel(output=order)
    merged.attrs["unpaired"] = max(part.attrs["unpaired"] for part in parts)
    statistics: dict[str, Any] = {}
    for request in campaign.requests:
        names = request.outputs(outputs)
        own = replace(runs, values=runs.values[..., [*map(outputs.index, names)]])
        alone = {request.name: campaign.statistics[request.name]}
        asking = campaign.model_copy(update={"statistics": alone, "limit": None})
        statistics |= fit_runs(asking, own, names, **about).statistics
    warnings = [*_warnings(parts), *asked_warnings(campaign, statistics, about["inputs"])]
    merged = merged.assign(failed=("level", failed)).assign_attrs(warnings=json.dumps(warnings))
    return with_variables(merged, asked_variables(campaign, statistics, about["inputs"], outputs))


def _merged(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The parts side by side. An output has no points in a term that it does not use."""
    held_out = ["point_term", "point_value", "point_held_out"]
    merged = xr.concat(
        [
            part.drop_vars(held_out, errors="ignore").assign(
                term_points=part["term_points"].broadcast_like(part["term_mean"])
            )
            for part in parts
        ],
        "output",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="outer",
        fill_value={"term_points": 0, "term_model": ""},
    )
    points = [
        part[held_out].reindex(output=merged["output"]) for part in parts if "point" in part.dims
    ]
    return merged.assign(xr.concat(points, "point").data_vars) if points else merged


def _warnings(parts: Sequence[xr.Dataset]) -> list[str]:
    """Each warning once, with the outputs that it is about unless it is about all."""
    about: dict[Diagnostic, list[str]] = {}
    for part in parts:
        for warning in stored_warnings(part):
            about.setdefault(warning, []).extend(part["output"].values.tolist())
    everything = sum(part.sizes["output"] for part in parts)
    return [
        warning if len(names) == everything else warning.about(f"For {listing(names)} only")
        for warning, names in about.items()
    ]
