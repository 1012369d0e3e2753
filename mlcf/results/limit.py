"""What a result says of the exact model's mean, in words and as JSON."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

from mlcf.results.curves import single_outputs
from mlcf.results.numbers import brief, with_unit

if TYPE_CHECKING:
    import xarray as xr

_FIGURES = ("finest_mean", "convergence_order", "sampling_error", "discretisation_error")


def limit_sentences(dataset: xr.Dataset) -> list[str]:
    if "limit" not in dataset.attrs:
        return []
    return [
        f"Each mean is the exact model's ({dataset.attrs['limit']}), extrapolated over the levels."
        " Its interval covers sampling and discretisation together. All other statistics are those"
        f" of the finest level that was run ({dataset.attrs['finest_level']})."
    ]


def limit_table(dataset: xr.Dataset) -> list[list[str]]:
    """For each output: what extrapolation added, and the two parts of the half-width."""
    rows = [["output", "added to finest level", "order", "sampling error", "discretisation error"]]
    if "limit" in dataset.attrs:
        singles = single_outputs(dataset)
        columns = (singles[key].values for key in ("output", "unit", "estimate", *_FIGURES))
        for name, unit, mean, finest, order, *errors in zip(*columns, strict=True):
            known = f"{order:.2f}" if math.isfinite(order) else "unclear"
            parts = [f"±{brief(it, 2)}" if math.isfinite(it) else "unbounded" for it in errors]
            rows.append([with_unit(str(name), str(unit)), brief(mean - finest, 2), known, *parts])
    return rows


def limit_json(dataset: xr.Dataset) -> dict[str, Any]:
    if "limit" not in dataset.attrs:
        return {}
    singles = single_outputs(dataset)
    outputs = {
        str(name): {
            key: float(value) if math.isfinite(value := singles[key].values[row]) else None
            for key in _FIGURES
        }
        for row, name in enumerate(singles["output"].values)
    }
    settings, finest = json.loads(dataset.attrs["limit_settings"]), int(dataset["term"][-1])
    return {"limit": {"settings": settings, "finest_level": finest, "outputs": outputs}}
