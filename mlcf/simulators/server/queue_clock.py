"""The time that a server works on a request, without the time that it waits behind our others.

A UM-Bridge server says neither how many runs it makes at once, nor when it starts one. So each
request keeps a file in a folder that all of a campaign's jobs share, and notes when the files
of the others go: those are the moments at which a full server can have turned to it.
"""

from __future__ import annotations

import contextlib
import os
import time
import uuid
from pathlib import Path

# Requests that are sent within this time of each other may arrive in either order.
_RACE_SECONDS = 0.25
# A file that is not touched for this long belongs to a job that was killed.
_STALE_SECONDS = 30.0
# A time this much shorter than a lone run's suggests that the server started on the run earlier.
_TOO_SHORT = 0.75


class Ticket:
    """One request, from just before it is sent. Call `look` often until it is answered."""

    def __init__(self, folder: Path, *, holds_server: bool = True) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.request"
        if holds_server:
            self._path.touch()
        self._others: set[Path] = set()
        self._starts = [time.perf_counter()]
        self.look()

    @property
    def age(self) -> float:
        return time.perf_counter() - self._starts[0]

    def look(self) -> None:
        self.touch()
        if self.age < _RACE_SECONDS:
            self._others |= set(filter(_is_alive, self._path.parent.glob("*.request")))
            self._others.discard(self._path)
        if gone := {path for path in self._others if not _is_alive(path)}:
            self._others -= gone
            self._starts.append(time.perf_counter())

    def touch(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.utime(self._path)

    def surely_running(self) -> float:
        """The seconds for which nothing of ours has been ahead of this request."""
        behind = any(path < self._path for path in self._others)
        return 0.0 if behind else time.perf_counter() - self._starts[-1]

    def seconds(self, level: str) -> float:
        """The run's own time, once it is answered. `level` names the runs that cost alike.

        It counts from the last start that was possible, which is exact for a server that makes
        one run at a time. Where that is too short for the level, it counts from the start that
        best agrees with the runs that had the server to themselves.
        """
        spans = [time.perf_counter() - start for start in self._starts]
        record = self._path.with_name(f"{level}.seconds")
        alone = None
        with contextlib.suppress(OSError, ValueError):
            alone = float(record.read_text())
        if spans[-1] > _TOO_SHORT * spans[0]:
            if alone is None or spans[0] < alone:
                record.write_text(repr(spans[0]))
        elif alone is None:
            overtook = any(path < self._path for path in self._others)
            return spans[0] if overtook else spans[-1]
        elif spans[-1] < _TOO_SHORT * alone:
            return min(spans, key=lambda span: abs(span - alone))
        return spans[-1]

    def close(self) -> None:
        self._path.unlink(missing_ok=True)


def _is_alive(path: Path) -> bool:
    try:
        return time.time() - path.stat().st_mtime < _STALE_SECONDS
    except OSError:
        return False
