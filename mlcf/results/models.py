"""Notes on which of the listed models an estimate uses, and on why it leaves out each other one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mlcf.results.feature import Feature, Variables
from mlcf.results.formatting import brief, counted

if TYPE_CHECKING:
    from mlcf.results.fitting import Basis
    from mlcf.results.result import Result

# A share of the target's variance below the first is called none, and one below the second little.
_NONE, _LITTLE = 1e-8, 0.1


class Models(Feature):
    def notes(self, result: Result) -> Iterator[str]:
        basis = result.basis
        if not (basis and basis.record.stop and basis.campaign.budget):
            return
        from mlcf.planning.forecast import MOST_FREE_RUNS, is_free

        capped = np.array(basis.record.run_counts) >= MOST_FREE_RUNS
        capped &= is_free(basis.run_costs, basis.campaign.budget)
        for name in np.array(basis.record.level_names)[capped]:
            yield (
                f"Level {name} costs almost nothing, and reached the cap of {MOST_FREE_RUNS:,} runs"
                " for such a level."
            )

    def variables(self, result: Result) -> Variables:
        basis = result.basis
        # An extrapolation and a calibration choose their levels in ways of their own.
        if not basis or basis.limit or basis.campaign.observations:
            return {}
        used, names = basis.terms.used, basis.record.level_names or ()
        if list(used) == list(range(used[-1] + 1)):
            return {}
        how = " alone" if len(used) == 1 else ", in that order" * (list(used) != sorted(used))
        sentences = [f"The estimate uses {_listing([names[level] for level in used])}{how}."]
        reasons: dict[str, list[str]] = {}
        for level, reason in _reasons(basis):
            reasons.setdefault(reason, []).append(names[level])
        for reason, alike in reasons.items():
            subject = f"Each of {_listing(alike)}" if len(alike) > 1 else f"Level {alike[0]}"
            sentences.append(f"{subject} {reason}.")
        note = " ".join(sentences)
        return {"attrs": {"choice_of_models": note}, "notes": [note]}


def _listing(names: list[str]) -> str:
    *others, last = names
    return f"levels {', '.join(others)} and {last}" if others else f"level {last}"


def _reasons(basis: Basis) -> Iterator[tuple[int, str]]:
    """Give each level before the target that is left out, with the rest of a sentence on why."""
    from mlcf.inference.combination import terms
    from mlcf.inference.models import OUTPUTS_JUDGED, ModelCovariance

    runs, (*others, target), costs = basis.shown[0], basis.terms.used, basis.run_costs
    runs = replace(runs, values=runs.values[..., :: -(-runs.values.shape[2] // OUTPUTS_JUDGED)])
    succeeded, planned = runs.succeeded, basis.record.source is None
    tried, counts = runs.tried.sum(axis=0), succeeded.sum(axis=0)
    covariance = ModelCovariance(runs)
    # These would be in the sum, had the fit of the target alone not done better.
    outdone = () if others else terms(runs, regressed=True).used
    for level in sorted(set(range(target)) - set(others)):
        if tried[level] and not counts[level]:
            yield level, "failed in every run"
        elif planned and costs[level] >= costs[target]:
            yield level, "costs as much as the target, or more"
        elif not tried[level]:
            yield level, "is too dear for a pilot within the budget" if planned else "has no run"
        elif min(counts[level], counts[target]) < 2:
            yield level, f"cannot be judged from {counted(min(counts[[level, target]]), 'run')}"
        elif not planned and counts[level] <= counts[target]:
            yield level, "has no more runs than the target"
        elif succeeded[succeeded[:, level]][:, [*others, target]].any(axis=1).sum() < 2:
            yield level, "was run at other points, and its fit did not narrow the interval"
        else:
            share = min(float(covariance.parts([*others, level, target])[-2].max()), 1)
            amount = "no measurable share" if share < _NONE else f"about {brief(100 * share, 2)}%"
            explains = f"explains {amount} of the target's variance"
            explains += " beyond the others in use" * bool(others)
            if level in outdone:
                yield level, f"{explains}, but the target alone gave the narrower interval"
            elif share < _LITTLE:
                yield level, explains + ", which is too little to help" * (share >= _NONE)
            else:
                yield level, f"{explains}, but more runs of it promised no narrower interval"


FEATURE = Models()
