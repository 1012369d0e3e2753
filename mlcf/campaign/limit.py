"""The exact model's mean in a result's dataset, with what there is to say of it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import Diagnostic
from mlcf.core.wording import listing
from mlcf.inference.limit import Limit
from mlcf.inference.refinement import FEWEST_LEVELS, Refinement

if TYPE_CHECKING:
    import xarray as xr

# Irregular levels are named if discretisation is at least this share of the half-width.
_TELLING_SHARE = 0.5
_FAULTS = {
    "stalled": "are not yet converging: the last difference between them is no smaller than the"
    " one before",
    "oscillating": "oscillate: the last two differences between them have opposite signs",
    "sudden": "stop changing so suddenly that the last of them may agree by accident",
}


def with_limit(
    dataset: xr.Dataset, campaign: Campaign, refinement: Refinement, limit: Limit
) -> xr.Dataset:
    """The dataset's outputs are the first of the limit's."""
    outputs = dataset["output"].values.tolist()
    shown, each = slice(len(outputs)), limit.outputs[: len(outputs)]
    lower, upper = limit.finest.interval()
    figures = {
        "finest_mean": limit.finest.mean,
        "finest_lower": lower,
        "finest_upper": upper,
        "convergence_order": np.array([it.order if it else np.nan for it in each]),
        "sampling_error": limit.sampling,
        "discretisation_error": limit.discretisation,
    }
    dataset = dataset.assign({name: ("output", it[shown]) for name, it in figures.items()})
    dataset["estimate"].attrs["long_name"] = "mean of the exact model"
    notes, warnings = (json.loads(dataset.attrs[key]) for key in ("notes", "warnings"))
    notes += _strays(limit, refinement, outputs, dataset["runs"].values)
    warnings += _doubts(limit, refinement, outputs)
    return dataset.assign_attrs(
        limit=refinement.text(),
        limit_settings=json.dumps(campaign.model_dump()["limit"]),
        finest_level=refinement.text(int(dataset["term"][-1])),
        notes=json.dumps(notes),
        warnings=json.dumps(warnings),
    )


def _strays(
    limit: Limit, refinement: Refinement, outputs: Sequence[str], runs: np.ndarray
) -> Iterator[str]:
    firsts = [limit.levels[it.strays] if it else 0 for it in limit.outputs[: len(outputs)]]
    for first in sorted(set(firsts)):
        if runs[:first].any():
            names = [name for name, it in zip(outputs, firsts, strict=True) if it == first]
            yield (
                f"The levels before {refinement.text(first)} do not follow the convergence of the"
                f" finer ones{_of(names, outputs)}, so the extrapolation does not rely on them."
            )


def _doubts(limit: Limit, refinement: Refinement, outputs: Sequence[str]) -> Iterator[str]:
    each = limit.outputs[: len(outputs)]
    if not any(each):
        yield (
            Diagnostic(
                "too-few-levels",
                f"The exact model's mean cannot be extrapolated: that takes {FEWEST_LEVELS} levels,"
                " each run at two or more of the next one's points. The mean is that of the finest"
                " level that was run, and the interval is unbounded.",
            )
        )
        return
    last = "; ".join(refinement.text(level) for level in limit.levels[-FEWEST_LEVELS:])
    if not any(it is None or it.differences.values.any() for it in limit.outputs):
        yield (
            Diagnostic(
                "equal-levels",
                f"The levels ({last}) give the same results, so they are taken as exact. Check"
                " that the simulator uses these settings, and that they are fine enough to"
                " resolve the problem.",
            )
        )
    telling = limit.discretisation >= _TELLING_SHARE * limit.half_width
    for fault, words in _FAULTS.items():
        found = zip(outputs, each, telling, strict=False)
        if names := [name for name, it, tells in found if it and tells and it.fault == fault]:
            yield (
                Diagnostic(
                    "irregular-levels",
                    f"The last levels ({last}) {words}{_of(names, outputs)}. The interval is"
                    " widened for that, but only finer levels can make it sure.",
                )
            )


def _of(names: Sequence[str], outputs: Sequence[str]) -> str:
    return f" (for {listing(names)})" if len(outputs) > 1 else ""
