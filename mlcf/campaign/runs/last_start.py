"""The runs of a campaign as it was last started. They can be read without its simulator."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.config.loading import campaign_name
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, home_of, read_snapshot
from mlcf.campaign.state import current_state
from mlcf.core.runs import Floats, Integers, Runs
from mlcf.curves.grids import CurveRuns
from mlcf.inputs.layout import Layout


@dataclass(frozen=True)
class Stored:
    """`seeds` has one for each point, if the simulator takes them; `seconds` one for each run.

    `rounded` holds, by point and level, the inputs of the runs that were given fewer digits.
    """

    campaign: Campaign
    runs: Runs
    layout: Layout
    outputs: list[str]
    seeds: Integers | None
    seconds: Floats
    rounded: dict[tuple[int, int], list[float]]
    curves: list[CurveRuns]


def stored_runs(given: str | Path) -> Stored:
    snapshot = read_snapshot(home_of(campaign_name(given)), "estimate")
    store = RunStore(snapshot, MAIN)
    ledger = current_state(store).applied(snapshot)
    reading, seeds = store.read(ledger), store.seeds(ledger.points)
    return Stored(
        snapshot.campaign,
        reading.runs,
        snapshot.layout,
        reading.outputs,
        seeds,
        reading.seconds,
        store.rounded(ledger),
        reading.curves,
    )
