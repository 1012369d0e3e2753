"""Runs belong to a simulator and its inputs, so campaigns in one folder take each other's.

A campaign copies what it takes. It is then whole by itself, and the other may be deleted.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot, forgiven
from mlcf.core.errors import MlcfError
from mlcf.store.files import key, read_json, write_json
from mlcf.store.lock import in_turn
from mlcf.store.records import OK, Line, segments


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
            _take(snapshot, replicate, others, prefix)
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
    """Another campaign's runs, but for the failures that it would itself try again.

    A campaign that cannot be read is no reason to stop this one.
    """
    folder = path.parent if store.replicate == MAIN else path.parent.parent
    with contextlib.suppress(FileNotFoundError, PermissionError, MlcfError):
        since = forgiven(folder, store.snapshot.simulator.max_failed_share)
        yield from (it for it in store.lines(path) if it["status"] == OK or it["stops"] >= since)
