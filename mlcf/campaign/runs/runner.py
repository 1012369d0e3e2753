"""Runs are made here, tried again, and stored as they finish, unless too many of them fail.

Runs belong to a simulator and its inputs, so campaigns in one folder first take each other's. A
campaign copies what it takes, so that the other campaign may be deleted.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import textwrap
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from mlcf.campaign.runs.guard import LOOKING_SHARE, Guard
from mlcf.campaign.runs.stored import Reading, RunStore, natural
from mlcf.campaign.snapshot import MAIN, Snapshot, forgiven, record_version
from mlcf.campaign.state import new_state
from mlcf.config import convert
from mlcf.core.errors import CampaignError, MlcfError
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

# Before its end, a campaign stops only if the allowed share would fail so often this rarely.
# That is judged after every failure, but between rounds only a few times.
_CHANCE, _CHANCE_BETWEEN_ROUNDS = 2e-5, 0.02
_LONGEST_STREAK = 50
_FEWEST_FOR_A_LEVEL = 3


class Watch:
    """This follows one job's runs, and stops the campaign if too many fail.

    `planned` and `succeeded` count runs at each level: all in the ledger, and those done well.
    """

    def __init__(self, snapshot: Snapshot, planned: list[int], succeeded: list[int]) -> None:
        self._snapshot = snapshot
        self._planned = planned
        self._succeeded = succeeded
        self._made = [0] * len(planned)
        self._failed = [0] * len(planned)
        self._stop = snapshot.next_stop

    def check_others(self) -> None:
        """Stop if another job has."""
        if self._stop.exists():
            raise CampaignError(read_json(self._stop)["message"])

    def count(self, level: int, failure: Mapping[str, Any] | None) -> None:
        self._made[level] += 1
        if failure is None:
            return
        self._failed[level] += 1
        made, failed = self._made[level], self._failed[level]
        allowed = self._snapshot.simulator.max_failed_share
        if failed == made and not self._succeeded[level]:
            if allowed**made < _CHANCE or made >= _LONGEST_STREAK:
                stop(self._snapshot, f"The first {made} runs at level {level} all failed.", failure)
        # At this share, the level alone would take the whole campaign past the allowed one.
        elif _too_many(failed, made, allowed * sum(self._planned) / self._planned[level]):
            reason = f"{failed} of a batch's {made} runs at level {level} failed"
            stop(self._snapshot, _over_share(self._snapshot, reason), failure)


def check_failures(snapshot: Snapshot, reading: Reading, *, final: bool) -> None:
    made, failed = int(reading.made.sum()), int(reading.failed.sum())
    if not failed:
        return
    if failed == made:
        stop(snapshot, f"All {made} runs failed.", reading.failures[0])
    enough = np.full(len(reading.made), _FEWEST_FOR_A_LEVEL)
    enough[-1] = 1 if final else enough[-1]
    for level in np.flatnonzero((reading.failed == reading.made) & (reading.made >= enough)):
        example = next(failure for failure in reading.failures if failure["level"] == level)
        stop(snapshot, f"All {reading.made[level]} runs at level {level} failed.", example)
    allowed = snapshot.simulator.max_failed_share
    chance = _CHANCE_BETWEEN_ROUNDS if snapshot.kind == "estimate" else _CHANCE
    if failed > allowed * made if final else _too_many(failed, made, allowed, chance):
        stop(
            snapshot, _over_share(snapshot, f"{failed} of {made} runs failed"), reading.failures[0]
        )


def stop(snapshot: Snapshot, reason: str, failure: Mapping[str, Any]) -> NoReturn:
    """End the campaign's other jobs too. The next start tries the failed runs again."""
    message = (
        f"{reason}\n{describe(failure)}\n"
        "Every finished run is kept. Remove the cause, and start the campaign again."
    )
    share = snapshot.simulator.max_failed_share
    write_json(
        snapshot.next_stop, {"number": snapshot.stops + 1, "share": share, "message": message}
    )
    raise CampaignError(message)


def describe(failure: Mapping[str, Any]) -> str:
    shown = list(failure["inputs"].items())[:8]
    values = (
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in shown
    )
    inputs = ", ".join(values) or "no inputs"
    log = [line for line in failure["log"].splitlines()[-8:] if line not in failure["message"]]
    words = textwrap.indent("\n".join([failure["message"], *log]), "    ")
    return f"The run at level {failure['level']} with {inputs} failed:\n{words}"


def _over_share(snapshot: Snapshot, reason: str) -> str:
    allowed = snapshot.simulator.max_failed_share
    return f"{reason}, and `simulator.max_failed_share` allows {100 * allowed:g}%."


def _too_many(failed: int, made: int, share: float, chance: float = _CHANCE) -> bool:
    """Decide by Chernoff's bound on the binomial tail, exp(−n KL)."""
    seen = failed / made
    if seen <= share or share == 0:
        return seen > share
    divergence = seen * math.log(seen / share)
    if seen < 1:
        divergence += (1 - seen) * math.log((1 - seen) / (1 - share))
    return made * divergence > -math.log(chance)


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
        where = {"level": run.level, "inputs": self.snapshot.layout.cells(run.line["inputs"])}
        return where | {"message": outcome.message, "log": outcome.log}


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
            line
            for line in store.valid.lines(path)
            if line["status"] == OK or line["stops"] >= since
        )


@dataclass(frozen=True)
class Trial:
    """`reading` has a row for each level tried; `pilot` counts the first round's runs at each."""

    reading: Reading
    pilot: Integers


def try_levels(snapshot: Snapshot) -> Trial:
    """Make one of the pilot's runs at each level. A failure is not stored, so it is no attempt."""
    # A job that only makes runs should not wait for the planner's imports.
    from mlcf.campaign.rounds import next_round

    with making_runs(snapshot, MAIN):
        store, state = RunStore(snapshot, MAIN), new_state(snapshot)
        pilot = next_round(snapshot, state, store.read(state.ledger))[0].ledger
        tried = levels = len(snapshot.levels)
        if snapshot.campaign.limit:
            # The levels beyond the pilot's may never be needed.
            tried = np.flatnonzero(pilot.wanted.any(axis=0))[-1] + 1
        points = pilot.points[pilot.wanted.argmax(axis=0)[:tried]]
        ledger = Ledger(points, np.eye(tried, levels, dtype=bool))
        record_version(snapshot)
        with open_runner(store, "check") as runner:
            runner.try_once(ledger)
        return Trial(store.read(ledger), pilot.wanted.sum(axis=0)[:tried])
