"""Makes runs, tries failed ones again, and stores each as it finishes."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from mlcf.campaign import identity
from mlcf.campaign.config import convert
from mlcf.campaign.runs.failures import Watch
from mlcf.campaign.runs.stored import RunStore, natural
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import CampaignError
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Outcome, Request, Simulator
from mlcf.store.ledger import Ledger
from mlcf.store.records import FAILED, OK, RETRIED, Line, Segment

_CHUNK = 4096
# Looking for edits and stops takes at most this share of a job's time.
_LOOKING_SHARE = 0.005


@contextlib.contextmanager
def open_runner(store: RunStore, prefix: str) -> Iterator[Runner]:
    snapshot = store.snapshot
    header = {
        "version": asdict(snapshot.version),
        "levels": dict(zip(snapshot.levels, snapshot.campaign.levels, strict=True)),
        "inputs": snapshot.layout.columns,
    }
    spec = convert.simulator_spec(snapshot.campaign)
    with (
        Segment(snapshot.run_folders(store.replicate)[0], prefix, header) as segment,
        open_simulator(spec, snapshot.home / "scratch") as simulator,
    ):
        yield Runner(store, segment, simulator)


class Runner:
    def __init__(self, store: RunStore, segment: Segment, simulator: Simulator) -> None:
        self._runs = store
        self._snapshot = store.snapshot
        self._segment = segment
        self._simulator = simulator
        self._source = _Source(store.snapshot)
        self._next_look = 0.0

    def run(self, ledger: Ledger, watch: Watch) -> None:
        """Make the wanted runs that the store lacks."""
        for level, lines, requests in self._chunks(ledger):
            self._run_chunk(level, lines, requests, watch)

    def try_once(self, ledger: Ledger) -> None:
        """As `run`, but a failure is neither tried again nor stored."""
        for level, lines, requests in self._chunks(ledger):
            outcomes = self._simulator.run(self._snapshot.campaign.levels[level], requests)
            for line, outcome in zip(lines, outcomes, strict=True):
                self._store(line, outcome, keep=outcome.outputs is not None)

    def _chunks(self, ledger: Ledger) -> Iterator[tuple[int, list[Line], list[Request]]]:
        ledger = Ledger(ledger.points, self._runs.todo(ledger))
        inputs, seeds = natural(ledger.points), self._runs.seeds(ledger.points)
        for level, runs in itertools.groupby(self._runs.keys(ledger), lambda run: run[1]):
            while chunk := list(itertools.islice(runs, _CHUNK)):
                lines: list[Line] = [
                    {"key": key, "status": OK, "inputs": inputs[row].tolist()}
                    | ({} if seeds is None else {"seed": int(seeds[row])})
                    for row, _, key in chunk
                ]
                requests = [
                    Request(self._snapshot.layout.arguments(inputs[row]), line.get("seed"))
                    for (row, _, _), line in zip(chunk, lines, strict=True)
                ]
                yield level, lines, requests

    def _run_chunk(
        self, level: int, lines: list[Line], requests: list[Request], watch: Watch
    ) -> None:
        settings = self._snapshot.campaign.levels[level]
        self._look(watch)
        outcomes = self._simulator.run(settings, requests)
        for line, request, outcome in zip(lines, requests, outcomes, strict=True):
            while self._store(line, outcome) == RETRIED:
                (outcome,) = self._simulator.run(settings, [request])
            failure = None
            if outcome.outputs is None:
                inputs = dict(zip(self._snapshot.layout.columns, line["inputs"], strict=True))
                failure = asdict(outcome) | {"level": level, "inputs": inputs}
            watch.count(level, failure)
            self._look(watch)

    def _store(self, line: Line, outcome: Outcome, *, keep: bool = True) -> str:
        self._source.check()
        line = line | {"seconds": round(outcome.seconds, 9), "finished": round(time.time(), 3)}
        if outcome.outputs is not None:
            line["outputs"] = outcome.outputs
        else:
            line["status"] = RETRIED if self._runs.attempts_left(line["key"]) > 1 else FAILED
            line |= {"message": outcome.message, "log": outcome.log, "stops": self._snapshot.stops}
            timeout = self._snapshot.simulator.timeout
            if timeout and outcome.seconds >= timeout:
                line["timeout"] = timeout
        if keep:
            self._segment.append(line)
        self._runs.add(line)
        return line["status"]

    def _look(self, watch: Watch) -> None:
        if (began := time.monotonic()) >= self._next_look:
            watch.check_others()
            self._next_look = began + (time.monotonic() - began) / _LOOKING_SHARE


class _Source:
    """Refuses to go on once the simulator's files differ from the snapshot's."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._files = list(identity.simulator_files(snapshot.campaign).values())
        self._stamps: list[tuple[int, int] | None] | None = None
        self._next_look = 0.0
        self.check()

    def check(self) -> None:
        if (began := time.monotonic()) < self._next_look:
            return
        stamps = [_stamp(path) for path in self._files]
        self._next_look = began + (time.monotonic() - began) / _LOOKING_SHARE
        if stamps == self._stamps:
            return
        then, now = self._snapshot.version, identity.current_version(self._snapshot.campaign)
        if now != then:
            raise CampaignError(
                f"The simulator changed while it ran ({identity.edits(then, now)}). The runs so far"
                " are kept. To go on with them, undo the edit or declare it with `mlcf harmless`,"
                " and start the campaign again."
            )
        self._stamps = stamps


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_mtime_ns, status.st_size
