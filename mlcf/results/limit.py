"""The exact model's mean in a result, with what there is to say of it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.wording import listing
from mlcf.inference.refinement import FEWEST_LEVELS, Refinement
from mlcf.results.feature import Feature, Heading, Section, Variables
from mlcf.results.formatting import (
    PAGE_ROWS,
    PRINTED_ROWS,
    Table,
    brief,
    finite,
    shortened,
    single_outputs,
    with_unit,
)

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.inference.limit import Limit
    from mlcf.results.result import Result

_FIGURES = ("finest_mean", "convergence_order", "sampling_error", "discretisation_error")
# Irregular levels are named if discretisation is at least this share of the half-width.
_TELLING_SHARE = 0.5
_FAULTS = {
    "stalled": "are not yet converging: the last difference between them is no smaller than the"
    " one before",
    "oscillating": "oscillate: the last two differences between them have opposite signs",
    "sudden": "stop changing so suddenly that the last of them may agree by accident",
}


class Extrapolated(Feature):
    def warnings(self, result: Result) -> Iterator[str]:
        if stated := _stated(result):
            yield from _doubts(*stated, result.shown_names)
        elif result.basis and result.basis.limit:
            yield Diagnostic(
                "finest-level",
                "These figures are those of the finest level that was run. Only a mean under the"
                " stated inputs is extrapolated to the exact model's.",
            )

    def notes(self, result: Result) -> Iterator[str]:
        if stated := _stated(result):
            yield from _strays(*stated, result.shown_names, np.array(result.runs))

    def variables(self, result: Result) -> Variables:
        if not (result.basis and (stated := _stated(result))):
            return {}
        (limit, refinement), count = stated, len(result.shown_names)
        lower, upper = limit.finest.interval()
        figures = {
            "finest_mean": limit.finest.mean,
            "finest_lower": lower,
            "finest_upper": upper,
            "convergence_order": np.array([one.order if one else np.nan for one in limit.outputs]),
            "sampling_error": limit.sampling,
            "discretisation_error": limit.discretisation,
        }
        attrs = {
            "limit": refinement.text(),
            "limit_settings": json.dumps(result.basis.campaign.model_dump()["limit"]),
            "finest_level": refinement.text(result.basis.terms.used[-1]),
        }
        return {name: ("output", row[:count]) for name, row in figures.items()} | {"attrs": attrs}

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        if "limit" not in dataset.attrs:
            return {}
        singles = single_outputs(dataset)
        figures = {key: singles[key].values for key in _FIGURES}
        outputs = {
            str(name): {key: finite(figures[key][row]) for key in _FIGURES}
            for row, name in enumerate(singles["output"].values)
        }
        settings, finest = json.loads(dataset.attrs["limit_settings"]), int(dataset["term"][-1])
        return {"limit": {"settings": settings, "finest_level": finest, "outputs": outputs}}

    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        yield shortened(_table(dataset), PRINTED_ROWS)

    def sentences(self, dataset: xr.Dataset) -> Iterator[str]:
        if "limit" in dataset.attrs:
            yield (
                f"Each mean is the exact model's ({dataset.attrs['limit']}), extrapolated over the"
                " levels. Its interval covers sampling and discretisation together. All other"
                " statistics are those of the finest level that was run"
                f" ({dataset.attrs['finest_level']})."
            )

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        if "limit" in dataset.attrs:
            about = (
                f"The finest level that was run has {dataset.attrs['finest_level']}. The means are"
                f" extrapolated from there to {dataset.attrs['limit']}, and their intervals cover"
                " the errors of sampling and of discretisation together."
            )
            table = shortened(_table(dataset), PAGE_ROWS)
            yield Section("trust", [Heading("Is the finest level fine enough?"), about, table])


def _stated(result: Result) -> tuple[Limit, Refinement] | None:
    basis = result.basis
    if not (basis and basis.limit and basis.campaign.limit and result.means.extrapolated):
        return None
    return basis.limit, Refinement.of(basis.campaign.levels, basis.campaign.limit)


def _table(dataset: xr.Dataset) -> Table:
    """For each output: what extrapolation added, and the two parts of the half-width."""
    rows = [["output", "added to finest level", "order", "sampling error", "discretisation error"]]
    if "limit" in dataset.attrs:
        singles = single_outputs(dataset)
        columns = (singles[key].values for key in ("output", "unit", "estimate", *_FIGURES))
        for name, unit, mean, finest, order, *errors in zip(*columns, strict=True):
            known = f"{order:.2f}" if math.isfinite(order) else "unclear"
            parts = [f"±{brief(e, 2)}" if math.isfinite(e) else "unbounded" for e in errors]
            rows.append([with_unit(str(name), str(unit)), brief(mean - finest, 2), known, *parts])
    return rows


def _strays(
    limit: Limit, refinement: Refinement, outputs: Sequence[str], runs: np.ndarray
) -> Iterator[str]:
    """Name the levels that were run, but that the extrapolation of some outputs leaves out."""
    each = limit.outputs[: len(outputs)]
    kept = {
        name: limit.levels[one.strays :] for name, one in zip(outputs, each, strict=True) if one
    }
    for levels in dict.fromkeys(kept.values()):
        if left := [j for j in np.flatnonzero(runs[: levels[-1]]).tolist() if j not in levels]:
            which = f"before {refinement.text(levels[0])}"
            if left[-1] > min(levels):
                which = f"({'; '.join(map(refinement.text, left))})"
            names = [name for name, own in kept.items() if own == levels]
            yield (
                f"The levels {which} do not follow the convergence of the finer"
                f" ones{_of(names, outputs)}, so the extrapolation does not rely on them."
            )


def _doubts(limit: Limit, refinement: Refinement, outputs: Sequence[str]) -> Iterator[str]:
    each = limit.outputs[: len(outputs)]
    if not any(each):
        yield (
            Diagnostic(
                "too-few-levels",
                f"The exact model's mean cannot be extrapolated: that takes {FEWEST_LEVELS} levels,"
                " each run at two or more of the next one's points, among which every setting of"
                " `limit` changes. The mean is that of the finest"
                " level that was run, and the interval is unbounded.",
            )
        )
        return
    last = "; ".join(refinement.text(level) for level in limit.levels[-FEWEST_LEVELS:])
    if not any(one is None or one.differences.values.any() for one in limit.outputs):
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
        rows = zip(outputs, each, telling, strict=False)
        if names := [name for name, one, tells in rows if one and tells and one.fault == fault]:
            yield (
                Diagnostic(
                    "irregular-levels",
                    f"The last levels ({last}) {words}{_of(names, outputs)}. The interval is"
                    " widened for that, but only finer levels can make it sure.",
                )
            )


def _of(names: Sequence[str], outputs: Sequence[str]) -> str:
    return f" (for {listing(names)})" if len(outputs) > 1 else ""


FEATURE = Extrapolated()
