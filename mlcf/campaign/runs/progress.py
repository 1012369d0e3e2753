"""These functions read how far a campaign or a study has come, and the runs that it has made.

Nothing here writes, locks or needs the simulator.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign.paths import RoundFiles, StudyFiles, epoch, replicates_of
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, PILOT, REFERENCE, Snapshot, home_of, read_snapshot
from mlcf.campaign.state import current_state
from mlcf.config.keys import Campaign
from mlcf.config.loading import campaign_name
from mlcf.core.runs import Floats, Integers, Runs
from mlcf.curves.grids import CurveRuns
from mlcf.inputs.layout import Layout
from mlcf.store.files import Ledger, Tally, read_arrays, read_json, read_ledgers, segments


@dataclass(frozen=True)
class Status:
    """This counts runs by level. `left` is of those planned, and `stopped` is a stop's message."""

    done: Integers
    failed: Integers
    left: Integers
    failures: list[dict[str, Any]]
    stopped: str | None


def status(snapshot: Snapshot) -> Status:
    counts, failures = np.zeros((3, len(snapshot.levels)), dtype=np.int64), []
    for store, ledger in _ledgers(snapshot):
        reading, todo = store.read(ledger), store.todo(ledger)
        again = (todo & reading.runs.tried).sum(axis=0)
        counts += [reading.made - reading.failed, reading.failed - again, todo.sum(axis=0)]
        failures += reading.failures
    stop = snapshot.next_stop
    (done, failed, left), stopped = counts, read_json(stop)["message"] if stop.is_file() else None
    return Status(done, failed, left, failures, stopped)


def fitted_replicates(snapshot: Snapshot) -> int:
    files = StudyFiles(snapshot)
    return sum(len(replicates_of(group)) for group in files.groups() if files.fit(group).is_file())


class Progress:
    """This counts runs quickly enough for a progress bar."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._all, self._round = Tally(), Tally()
        self._drawn: tuple[Path, float] | None = None
        self._prefix, self._todo = "", 0

    def counts(self) -> tuple[int, int, int | None]:
        """Count the runs done, failed and left. A study does not know how many are left."""
        folders = self._snapshot.run_folders()
        if self._snapshot.kind == "study":
            self._all.update(segments(inner for folder in folders for inner in folder.glob("*/")))
            return self._all.done, self._all.failed, None
        self._all.update(segments(folders))
        self._follow_round()
        self._round.update(segments(folders, f"{self._prefix}-*"))
        return (
            self._all.done,
            self._all.failed,
            max(self._todo - self._round.done - self._round.failed, 0),
        )

    def _follow_round(self) -> None:
        rounds = (RoundFiles(folder).drawn for folder in epoch(self._snapshot).glob("round_*"))
        drawn = [(path, path.stat().st_mtime) for path in rounds if path.is_file()]
        latest = max(drawn, key=lambda dated: dated[1], default=None)
        if latest and latest != self._drawn:
            about = read_arrays(latest[0], members=())[1]
            self._drawn, self._round = latest, Tally()
            self._prefix, self._todo = about["prefix"], about["todo"]


def _ledgers(snapshot: Snapshot) -> Iterator[tuple[RunStore, Ledger]]:
    if snapshot.kind == "estimate":
        store = RunStore(snapshot, MAIN)
        yield store, current_state(store).applied(snapshot)
        return
    files = StudyFiles(snapshot)
    by_replicate: dict[str, list[Ledger]] = {}
    for group in (PILOT, REFERENCE, *files.groups()):
        for path in (files.drawn(group), files.adapted(group)):
            for name, ledger in (read_ledgers(path)[0] if path and path.is_file() else {}).items():
                by_replicate.setdefault(name.partition("/")[0], []).append(ledger)
    for replicate, ledgers in by_replicate.items():
        yield RunStore(snapshot, replicate), Ledger.join(*ledgers)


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
