"""`NAME_errors.nc`, from the replicates' fits and the reference."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.paths import StudyFiles
from mlcf.campaign.snapshot import Snapshot, read_snapshot
from mlcf.campaign.study.simulate import study_goal
from mlcf.config import convert
from mlcf.core.errors import CampaignError, Diagnostic, InputError
from mlcf.results.formatting import text_array
from mlcf.results.netcdf import provenance, write_dataset
from mlcf.simulators.outputs import select_outputs
from mlcf.simulators.protocol import RunError
from mlcf.store.files import Arrays, read_arrays, read_json

Fit = tuple[Arrays, dict[str, Any]]

_ARM = ("method", "budget", "replicate")
_OF_OUTPUTS = ("estimate", "std_error", "lower", "upper")
_OF_REPLICATES = {
    "runs": ("replicate", "level"),
    "failed": ("replicate", "level"),
    "run_seconds": ("replicate", "level"),
    "r_hat": ("replicate", "parameter"),
    "ess": ("replicate", "parameter"),
    "divergences": ("replicate",),
    "sampling_seconds": ("replicate",),
}
# A reference is too rough when its standard error is above this share of a method's RMSE.
_ROUGH = 0.5


def gather(home: Path, output: Path) -> None:
    snapshot = read_snapshot(home, "study")
    files = StudyFiles(snapshot)
    reference: Any = snapshot.campaign.study.reference.value
    if path := files.reference:
        reference = read_json(path)["outputs"] if path.suffix == ".json" else read_arrays(path)
    fits = [read_arrays(files.fit(group)) for group in files.groups()]
    write_dataset(gathered(snapshot, fits, reference), output)


def gathered(
    snapshot: Snapshot, fits: Sequence[Fit], reference: Fit | Mapping[str, float] | float
) -> xr.Dataset:
    campaign, outputs = snapshot.campaign, fits[0][1]["outputs"]
    if other := next((it["outputs"] for _, it in fits if it["outputs"] != outputs), None):
        raise CampaignError(
            f"Some replicates give the outputs {outputs}, and others {other}. List the ones that"
            " you want in `simulator.outputs`."
        )
    methods, budgets = convert.study_methods(campaign), convert.study_budgets(campaign)
    arrays = {name: np.concatenate([fit[name] for fit, _ in fits]) for name in fits[0][0]}

    def by_arm(name: str, *dimensions: str) -> tuple[tuple[str, ...], Any]:
        values = np.moveaxis(arrays[name], 0, 1)
        return (*_ARM, *dimensions), values.reshape(len(methods), len(budgets), *values.shape[1:])

    mean, std_error = _reference(reference, outputs)
    study = xr.Dataset(
        {name: by_arm(name, "output") for name in _OF_OUTPUTS}
        | {name: (at, arrays[name]) for name, at in _OF_REPLICATES.items() if name in arrays}
        | {
            "cost": by_arm("cost"),
            "sizes": by_arm("sizes", "level"),
            "reference": (("output",), mean),
            "reference_std_error": (("output",), std_error),
            "run_cost": (("level",), np.array(study_goal(snapshot).costs)),
            "label": (("method",), text_array([it.label or name for name, it in methods.items()])),
        },
        {
            "method": text_array(list(methods)),
            "budget": budgets,
            "replicate": np.arange(len(arrays["cost"])),
            "level": np.arange(len(snapshot.levels)),
            "output": text_array(outputs),
        }
        | ({"parameter": text_array(snapshot.layout.columns)} if "r_hat" in arrays else {}),
    )
    study["error"] = study["estimate"] - study["reference"]
    if len(outputs) == 1:
        study = study.isel(output=0, drop=True)
    _add_units(study, snapshot, outputs)
    sampled = [*fits, *([reference] if isinstance(reference, tuple) else [])]
    warnings = _warnings(study, [it for _, about in sampled for it in about["warnings"]])
    return study.assign_attrs(
        provenance(campaign),
        name=snapshot.name,
        outputs=json.dumps(outputs),
        warnings=json.dumps(warnings),
        fingerprint=snapshot.version.simulator,
        identity=snapshot.identity,
    )


def _reference(given: Fit | Mapping[str, float] | float, outputs: list[str]) -> tuple[Any, Any]:
    """Its value and its standard error, for each output."""
    if isinstance(given, tuple):
        columns = [given[1]["outputs"].index(name) for name in outputs]
        return given[0]["estimate"][0, 0, columns], given[0]["std_error"][0, 0, columns]
    try:
        named = select_outputs(
            dict(given) if isinstance(given, Mapping) else {"value": given}, outputs
        )
    except RunError:
        raise InputError(
            f"`study.reference` should give a number for each output: {', '.join(outputs)}."
        ) from None
    return [named[name] for name in outputs], np.zeros(len(outputs))


def _add_units(study: xr.Dataset, snapshot: Snapshot, outputs: list[str]) -> None:
    campaign = snapshot.campaign
    units = [campaign.units.get(output, "") for output in outputs]
    if len(outputs) > 1:
        study["unit"] = ("output", text_array(units))
    for name in (*_OF_OUTPUTS, "error", "reference", "reference_std_error"):
        if len(set(units)) == 1 and units[0]:
            study[name].attrs["units"] = units[0]
    if cost_unit := campaign.cost_unit if campaign.costs else "s":
        for name in ("budget", "cost", "run_cost"):
            study[name].attrs["units"] = cost_unit


def _warnings(study: xr.Dataset, of_chains: list[tuple[str, str]]) -> list[str]:
    warnings = []
    if failed := int(study["failed"].sum()):
        warnings.append(
            Diagnostic(
                "failed-runs",
                f"{failed} of {int(study['runs'].sum())} runs failed, and the estimates leave them"
                " out. Failures that depend on the inputs can bias the result.",
            )
        )
    if of_chains:
        replicates = list(dict.fromkeys(replicate for replicate, _ in of_chains))
        warnings.append(
            f"The sampler gave warnings in these replicates: {', '.join(replicates)}. In the"
            f" first: {of_chains[0][1]}"
        )
    rmse = (study["error"] ** 2).mean("replicate") ** 0.5
    if (study["reference_std_error"] > _ROUGH * rmse).any():
        warnings.append(
            Diagnostic(
                "rough-reference",
                "The reference's own error is a large part of the smallest RMSE, which is therefore"
                " overstated. A better `study.reference` would show it.",
            )
        )
    return warnings
