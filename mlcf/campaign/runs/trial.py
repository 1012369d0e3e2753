"""One run at each level, before a campaign starts. They are runs that its pilot will need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.campaign.identity import Versions
from mlcf.campaign.rounds import next_round
from mlcf.campaign.runs.reuse import making_runs
from mlcf.campaign.runs.runner import open_runner
from mlcf.campaign.runs.stored import Reading, RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot
from mlcf.campaign.state import new_state
from mlcf.core.runs import Integers
from mlcf.store.ledger import Ledger


@dataclass(frozen=True)
class Trial:
    """`reading` has a row for each level tried; `pilot` counts the first round's runs at each."""

    reading: Reading
    pilot: Integers


def try_levels(snapshot: Snapshot) -> Trial:
    """A failure is not stored, so that it costs the campaign none of its attempts."""
    with making_runs(snapshot, MAIN):
        return _tried(RunStore(snapshot, MAIN))


def _tried(store: RunStore) -> Trial:
    snapshot, state = store.snapshot, new_state(store.snapshot)
    pilot = next_round(snapshot, state, store.read(state.ledger))[0].ledger
    levels = len(snapshot.levels)
    # With a limit, the levels beyond the pilot's may never be needed.
    tried = np.flatnonzero(pilot.wanted.any(axis=0))[-1] + 1 if snapshot.campaign.limit else levels
    points = pilot.points[pilot.wanted.argmax(axis=0)[:tried]]
    ledger = Ledger(points, np.eye(tried, levels, dtype=bool))
    Versions(snapshot.home / "runs").record(snapshot.version)
    with open_runner(store, "check") as runner:
        runner.try_once(ledger)
    return Trial(store.read(ledger), pilot.wanted.sum(axis=0)[:tried])
