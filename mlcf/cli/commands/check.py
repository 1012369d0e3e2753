"""`mlcf check`."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from mlcf.cli.arguments import add_campaign
from mlcf.core.errors import CampaignError, pointer

if TYPE_CHECKING:
    from mlcf.campaign.config.keys import Campaign
    from mlcf.campaign.runs.runner import Trial

ABOUT = "show the inputs, try one point at each level, and forecast the cost"
_OUTPUTS_SHOWN = 5
# Shorter runs are timed too roughly to question the stated costs.
_TELLING_SECONDS = 0.05
_COSTS_OFF_BY = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)


def main(args: argparse.Namespace) -> None:
    from mlcf.campaign.config import convert
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.runs.failures import describe
    from mlcf.campaign.runs.runner import try_levels
    from mlcf.campaign.snapshot import notices, take_snapshot
    from mlcf.curves.grids import on_one_grid
    from mlcf.results.inputs import input_rows
    from mlcf.results.summary import aligned
    from mlcf.store.lock import locked

    snapshot = take_snapshot(find_campaign(args.campaign), "estimate")
    # Before any run, as a slip in the inputs may be why one fails.
    if rows := input_rows(convert.input_model(snapshot.campaign)):
        print(*(line.rstrip() for line in aligned(rows)), "", sep="\n", flush=True)
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    with locked(snapshot.home):
        trial = try_levels(snapshot)
    if trial.reading.failures:
        raise CampaignError("\n".join(map(describe, trial.reading.failures)))
    for curve in trial.reading.curves:
        on_one_grid(curve)
    print(_trial_text(snapshot.campaign, trial))


def _trial_text(campaign: Campaign, trial: Trial) -> str:
    import numpy as np

    from mlcf.results.summary import aligned, paragraphs

    reading = trial.reading
    seconds = np.diagonal(reading.seconds)
    values = np.diagonal(reading.runs.values)[:_OUTPUTS_SHOWN]
    rows = [
        ["level", *map(str, range(len(seconds)))],
        ["seconds", *(f"{it:.3g}" for it in seconds)],
    ]
    rows += [
        [name + " (last point)" * (name in campaign.curves), *(f"{it:.6g}" for it in row)]
        for name, row in zip(reading.outputs, values, strict=False)
    ]
    costs = np.array(campaign.costs or seconds)[: len(seconds)]
    tried = "Every level" + " of the pilot" * (len(seconds) < len(campaign.levels))
    sentences = [
        f"{tried} works, and these runs are kept for the campaign.",
        f"Forecast: the pilot makes {trial.pilot.sum():,} runs, at a cost of"
        f" {trial.pilot @ costs:.4g}, in about {_duration(float(trial.pilot @ seconds))}.",
    ]
    rates = seconds / costs
    if campaign.budget:
        whole = campaign.budget * seconds.sum() / costs.sum()
        unit = "" if campaign.costs else " seconds, as there are no `costs`,"
        sentences.append(
            f"The budget of {campaign.budget:g}{unit} buys about {_duration(whole)} of simulator"
            f" time, or {campaign.budget / max(costs[-1], 1e-9):,.0f} runs like the last one."
        )
    if campaign.tolerance or campaign.relative_tolerance or campaign.steering:
        sentences.append("The cost of reaching the tolerance is forecast after the pilot.")
    if seconds.min() > _TELLING_SECONDS and rates.max() > _COSTS_OFF_BY * rates.min():
        sentences.append(
            "Warning: `costs` are out of proportion with these times. Correct them, or leave them"
            " out to have seconds measured." + pointer("costs")
        )
    return "\n".join([*aligned(rows), "", paragraphs(sentences)])


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{float(f'{seconds:.2g}'):g} seconds"
