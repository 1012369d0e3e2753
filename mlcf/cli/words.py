"""What `mlcf check` and `mlcf status` print."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlcf.campaign.changes import has_changed
from mlcf.campaign.config.loading import find_campaign
from mlcf.campaign.failures import describe
from mlcf.campaign.progress import fitted_replicates, status
from mlcf.campaign.snapshot import Snapshot, result_path
from mlcf.core.errors import InputError
from mlcf.results.summary import aligned, paragraphs
from mlcf.store.lock import holder

if TYPE_CHECKING:
    from mlcf.campaign.config.keys import Campaign
    from mlcf.campaign.trial import Trial

_OUTPUTS_SHOWN = 5
_FAILURES_SHOWN = 3
# Shorter runs are timed too roughly to question the stated costs.
_TELLING_SECONDS = 0.05
_COSTS_OFF_BY = 5


def trial_text(campaign: Campaign, trial: Trial) -> str:
    reading = trial.reading
    seconds = np.diagonal(reading.seconds)
    values = np.diagonal(reading.runs.values)[:_OUTPUTS_SHOWN]
    rows = [
        ["level", *map(str, range(len(seconds)))],
        ["seconds", *(f"{it:.3g}" for it in seconds)],
    ]
    rows += [
        [name, *(f"{it:.6g}" for it in row)]
        for name, row in zip(reading.outputs, values, strict=False)
    ]
    costs = np.array(campaign.costs or seconds)
    sentences = [
        "Every level works, and these runs are kept for the campaign.",
        f"Forecast: the pilot makes {trial.pilot.sum():,} runs, at a cost of"
        f" {trial.pilot @ costs:.4g}, in about {_duration(float(trial.pilot @ seconds))}.",
    ]
    rates = seconds / costs
    if campaign.budget:
        whole = campaign.budget * seconds.sum() / costs.sum()
        sentences.append(
            f"The budget of {campaign.budget:g} buys about {_duration(whole)} of simulator time."
        )
    if campaign.tolerance or campaign.relative_tolerance:
        sentences.append("The cost of reaching the tolerance is forecast after the pilot.")
    if seconds.min() > _TELLING_SECONDS and rates.max() > _COSTS_OFF_BY * rates.min():
        sentences.append(
            "Warning: `costs` are out of proportion with these times. Correct them, or leave them"
            " out to have seconds measured."
        )
    return "\n".join([*aligned(rows), "", paragraphs(sentences)])


def status_text(snapshot: Snapshot, given: str) -> str:
    found, result = status(snapshot), result_path(snapshot.name, snapshot.kind)
    if running := holder(snapshot.home):
        state = f"is running, {running}"
    elif _changed(snapshot, given):
        state = "has been changed since it last ran. Run it again to bring it up to date"
    elif found.stopped:
        state = "was stopped by failed runs"
    elif result.is_file() and result.stat().st_mtime >= snapshot.path.stat().st_mtime:
        state = f"is finished: {result}"
    else:
        state = "is not finished, and not running. The command that started it goes on from here"
    lines = [f"The {'study' if snapshot.kind == 'study' else 'campaign'} {snapshot.name} {state}."]
    if snapshot.kind == "study":
        count = snapshot.campaign.study.replicates
        lines.append(f"{fitted_replicates(snapshot)} of {count} replicates are fitted.")
    rows = [["level", *map(str, range(len(found.done))), "all"]]
    for name, counts in {"done": found.done, "failed": found.failed, "left": found.left}.items():
        rows.append([name, *(f"{it:,}" for it in (*counts, counts.sum()))])
    failures = [found.stopped] if found.stopped else map(describe, found.failures[:_FAILURES_SHOWN])
    return "\n\n".join(["\n".join(lines), "\n".join(aligned(rows)), *failures])


def _changed(snapshot: Snapshot, given: str) -> bool:
    """The status needs neither the campaign file nor the simulator to be there."""
    try:
        return has_changed(snapshot, find_campaign(given))
    except InputError:
        return False


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{float(f'{seconds:.2g}'):g} seconds"
