"""A campaign's next round: what the runs so far say, and which to make now."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from mlcf.campaign.paths import RoundFiles
from mlcf.campaign.rounds import step
from mlcf.campaign.runs.batches import plan_batches
from mlcf.campaign.runs.reuse import making_runs
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, read_snapshot
from mlcf.campaign.state import commit, current_state, write_state
from mlcf.core.runs import Floats
from mlcf.store.files import write_plan
from mlcf.store.lock import in_turn


def plan(home: Path, output: Path) -> None:
    snapshot = read_snapshot(home, "estimate")
    with in_turn(snapshot.batches_lock), making_runs(snapshot, MAIN):
        store = RunStore(snapshot, MAIN)
        state = current_state(store)
    state, reading, content = step(store, state)
    del store
    goal = reading.goal(snapshot.campaign)
    content |= {
        "runs_so_far": reading.made,
        "failed_so_far": reading.failed,
        "budget": goal.budget,
        "costs": goal.costs,
        "costs_are": "measured seconds" if goal.measured else "stated",
        "measured_seconds": _known(reading.mean_seconds),
    }
    if "stop" in content:
        commit(state, snapshot)
    else:
        slots = int(os.environ.get("MLCF_SLOTS", "1"))
        runs, seconds = content["new_runs"], reading.mean_seconds
        content["batches"] = plan_batches(
            runs, seconds, snapshot.resources, slots, timed=goal.measured
        )
    write_state(RoundFiles(output.parent).planned, state)
    write_plan(output, content)


def _known(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.4g}") for value in values]
