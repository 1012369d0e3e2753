"""Outputs that are missing in different runs are estimated apart, each from all the runs it has."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.dataset import Record, estimate_dataset
from mlcf.campaign.statistics import compute, with_statistics
from mlcf.core.runs import Runs
from mlcf.core.wording import listing
from mlcf.inference.combination import estimate_runs
from mlcf.statistics.result import of_runs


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
    """`estimate_dataset` of each group of outputs, as one dataset."""
    groups = output_groups(runs)
    if len(groups) == 1:
        return estimate_dataset(campaign, runs, outputs, record=record, **about)
    failed = np.array(record.failed_counts)
    parts, bare = [], campaign.model_copy(update={"statistics": {}})
    for columns, own in groups:
        usable = (runs.failed & ~own.failed).sum(axis=0)
        account = replace(record, failed_counts=np.maximum(failed - usable, 0).tolist())
        names = [outputs[column] for column in columns]
        parts.append(estimate_dataset(bare, own, names, record=account, **about))
    order = np.argsort([column for columns, _ in groups for column in columns])
    merged = _merged(parts).isel(output=order)
    merged.attrs["unpaired"] = max(part.attrs["unpaired"] for part in parts)
    merged.attrs["warnings"] = json.dumps(_warnings(parts))
    found: dict[str, Any] = {}
    for request in campaign.requests:
        names = request.outputs(outputs)
        own = replace(runs, values=runs.values[..., [*map(outputs.index, names)]])
        fitted = estimate_runs(own, about["inputs"], **campaign.estimator.options())
        found |= compute([request], of_runs(*fitted, own), names)
    merged = merged.assign(failed=("level", failed))
    return with_statistics(merged, campaign, found, about["inputs"])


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
    about: dict[str, list[str]] = {}
    for part in parts:
        for warning in json.loads(part.attrs["warnings"]):
            about.setdefault(warning, []).extend(part["output"].values.tolist())
    everything = sum(part.sizes["output"] for part in parts)
    return [
        warning if len(names) == everything else f"For {listing(names)} only: {warning}"
        for warning, names in about.items()
    ]
