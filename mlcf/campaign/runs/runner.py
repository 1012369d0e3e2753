"""Runs are made here, tried again if they fail, and stored as they finish.

Runs belong to a simulator and its inputs, so campaigns in one folder first take each other's. A
campaign copies what it takes, so that the other campaign may be deleted.
"""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mlcf.campaign.runs.failures import Watch
from mlcf.campaign.runs.guard import LOOKING_SHARE, Guard
from mlcf.campaign.runs.stored import Reading, RunStore, natural
from mlcf.campaign.snapshot import MAIN, Snapshot, forgiven, record_version
from mlcf.campaign.state import new_state
from mlcf.config import convert
from mlcf.core.errors import MlcfError
from mlcf.core.runs import Integers
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Outcome, Request, first_alone
from mlcf.store.files import (
    FAILED,
    OK,
    RETRIED,
    Ledger,
    Line,
    Segment,
    key,
    read_json,
    segments,
    write_json,
)
from mlcf.store.lock import in_turn

_CHUNK = 4096


class Run(NamedTuple):
    """This is a run to make. `line` is the start of its record."""

    level: int
    line: Line
    request: Request


@contextlib.contextmanager
def open_runner(store: RunStore, prefix: str) -> Iterator[Runner]:
    with store.segment(prefix) as segment, Runner(Recorder(store, segment)) as runner:
        yield runner


class Recorder:
    """This adds the runs that a store lacks. Without a segment, nothing is written."""

    def __init__(self, store: RunStore, segment: Segment | None) -> None:
        self.snapshot, self.keeps = store.snapshot, segment is not None
        self._store, self._segment = store, segment
        self._guard = Guard(store.snapshot, keeps=self.keeps)

    def chunks(self, ledger: Ledger) -> Iterator[list[Run]]:
        """Give the wanted runs that are still to be made. Each list is of one level."""
        ledger = Ledger(ledger.points, self._store.todo(ledger))
        inputs, seeds = natural(ledger.points), self._store.seeds(ledger.points)

        def run(row: int, level: int, key: str) -> Run:
            line: Line = {"key": key, "status": OK, "inputs": inputs[row].tolist()}
            if seeds is not None:
                line["seed"] = int(seeds[row])
            arguments = self.snapshot.layout.arguments(inputs[row])
            return Run(level, line, Request(arguments, line.get("seed")))

        for _, keys in itertools.groupby(self._store.keys(ledger), lambda wanted: wanted[1]):
            while chunk := list(itertools.starmap(run, itertools.islice(keys, _CHUNK))):
                yield chunk

    def record(self, run: Run, outcome: Outcome, *, first: bool, keep: bool = True) -> bool:
        """Store a run, and say if it is settled. `first` marks a call that may have set up."""
        line: Line = run.line | {"seconds": round(outcome.seconds, 9)}
        line["finished"] = round(time.time(), 3)
        if rounded := outcome.rounded:
            planned = zip(self.snapshot.layout.columns, line["inputs"], strict=True)
            line |= {"inputs": [rounded.get(*pair) for pair in planned], "planned": line["inputs"]}
        if outcome.symptoms is not None:
            line["symptoms"] = outcome.symptoms
        if first:
            line["first"] = True
        if outcome.outputs is not None:
            line["outputs"] = outcome.outputs
        else:
            line["status"] = RETRIED if self._store.attempts_left(line["key"]) > 1 else FAILED
            line |= {"message": outcome.message, "log": outcome.log, "stops": self.snapshot.stops}
            timeout = self.snapshot.simulator.timeout
            if timeout and outcome.seconds >= timeout:
                line["timeout"] = timeout
        self._guard.admit(run.level, outcome.uses)
        if keep and self._segment is not None:
            self._segment.append(line)
        self._store.add(line)
        return line["status"] != RETRIED

    def failure(self, run: Run, outcome: Outcome) -> dict[str, Any] | None:
        """Describe a failed run for a `Watch`."""
        if outcome.outputs is not None:
            return None
        inputs = self.snapshot.layout.cells(run.line["inputs"])
        return {
            "level": run.level,
            "inputs": inputs,
            "message": outcome.message,
            "log": outcome.log,
        }


class Runner:
    """This makes one run after another. Use it in a `with`."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._campaign = recorder, recorder.snapshot.campaign
        spec = convert.simulator_spec(self._campaign)
        self._simulator = open_simulator(spec, recorder.snapshot.home / "scratch")
        self._warm: set[int] = set()
        self._next_look = 0.0

    def run(self, ledger: Ledger, watch: Watch) -> None:
        """Make the wanted runs that the store lacks."""
        for chunk in self._recorder.chunks(ledger):
            self._look(watch)
            for run, outcome in zip(chunk, self._outcomes(chunk), strict=True):
                while not self._record(run, outcome):
                    (outcome,) = self._outcomes([run])
                watch.count(run.level, self._recorder.failure(run, outcome))
                self._look(watch)

    def try_once(self, ledger: Ledger) -> None:
        """Make the wanted runs, but neither store a failure nor try it again."""
        for chunk in self._recorder.chunks(ledger):
            for run, outcome in zip(chunk, self._outcomes(chunk), strict=True):
                self._record(run, outcome, keep=outcome.outputs is not None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._simulator.close()

    def _outcomes(self, chunk: list[Run]) -> Iterator[Outcome]:
        level, requests = chunk[0].level, [run.request for run in chunk]
        timed = self._campaign.costs is None and level not in self._warm
        for part in first_alone(requests) if timed else [requests]:
            yield from self._simulator.run(self._campaign.levels[level], part)

    def _record(self, run: Run, outcome: Outcome, *, keep: bool = True) -> bool:
        first = run.level not in self._warm
        # A failure may have ended the simulator's process, and the next one sets up again.
        self._warm = set() if outcome.outputs is None else self._warm | {run.level}
        return self._recorder.record(run, outcome, first=first, keep=keep)

    def _look(self, watch: Watch) -> None:
        if (began := time.monotonic()) >= self._next_look:
            watch.check_others()
            self._next_look = began + (time.monotonic() - began) / LOOKING_SHARE


@contextlib.contextmanager
def making_runs(snapshot: Snapshot, replicate: str, prefix: str = "reused") -> Iterator[None]:
    """Wait until no other campaign is making these runs, and take what they have made.

    The others then wait in turn, so that two copies that run at once repeat nothing. What is
    taken goes to a segment with this `prefix`.
    """
    own = snapshot.run_folders(replicate)
    queue = snapshot.home.parent / ".locks" / key(snapshot.stream, replicate)
    with contextlib.ExitStack() as held:
        with in_turn(queue):
            others = [other for folder in own for other in snapshot.elsewhere(folder)]
            for folder in others:
                with contextlib.suppress(OSError), in_turn(folder / "lock"):
                    pass
            held.enter_context(in_turn(own[0] / "lock", shared=replicate == MAIN))
            if others:
                snapshot.dependencies().copy_from_others([*snapshot.simulators, *snapshot.levels])
            _take(snapshot, replicate, [*others, *snapshot.earlier_folders()], prefix)
        yield


def _take(snapshot: Snapshot, replicate: str, folders: list[Path], prefix: str) -> None:
    record = snapshot.run_folders(replicate)[0] / f"reused_{key(snapshot.layout.columns)}.json"
    before = read_json(record)["sizes"] if record.is_file() else {}
    sizes = {path: path.stat().st_size for path in segments(folders)}
    grown = [path for path, size in sizes.items() if before.get(path.name) != size]
    if not grown:
        return
    store, failures = RunStore(snapshot, replicate), []
    with store.segment(prefix) as segment:

        def take(line: Line) -> None:
            if store.attempts_left(line["key"]) and not store.has_attempt(line):
                segment.append(line)
                store.add(line)

        for path in grown:
            for line in _counted(store, path):
                if line["status"] == OK:
                    take(line)
                else:
                    failures.append(line | {"stops": snapshot.stops})
        for line in failures:
            take(line)
    write_json(record, {"sizes": before | {path.name: size for path, size in sizes.items()}})


def _counted(store: RunStore, path: Path) -> Iterator[Line]:
    """Read another campaign's runs, but for the failures that it would itself try again.

    A campaign that cannot be read is no reason to stop this one.
    """
    folder = path.parent if store.replicate == MAIN else path.parent.parent
    with contextlib.suppress(FileNotFoundError, PermissionError, MlcfError):
        since = forgiven(folder, store.snapshot.simulator.max_failed_share)
        yield from (
            line for line in store.lines(path) if line["status"] == OK or line["stops"] >= since
        )


@dataclass(frozen=True)
class Trial:
    """`reading` has a row for each level tried; `pilot` counts the first round's runs at each."""

    reading: Reading
    pilot: Integers


def try_levels(snapshot: Snapshot) -> Trial:
    """Make one of the pilot's runs at each level. A failure is not stored, so it is no attempt."""
    with making_runs(snapshot, MAIN):
        return _tried(RunStore(snapshot, MAIN))


def _tried(store: RunStore) -> Trial:
    # A job that only makes runs should not wait for the planner's imports.
    from mlcf.campaign.rounds import next_round

    snapshot, state = store.snapshot, new_state(store.snapshot)
    pilot = next_round(snapshot, state, store.read(state.ledger))[0].ledger
    levels = len(snapshot.levels)
    # With a limit, the levels beyond the pilot's may never be needed.
    tried = np.flatnonzero(pilot.wanted.any(axis=0))[-1] + 1 if snapshot.campaign.limit else levels
    points = pilot.points[pilot.wanted.argmax(axis=0)[:tried]]
    ledger = Ledger(points, np.eye(tried, levels, dtype=bool))
    record_version(snapshot)
    with open_runner(store, "check") as runner:
        runner.try_once(ledger)
    return Trial(store.read(ledger), pilot.wanted.sum(axis=0)[:tried])
