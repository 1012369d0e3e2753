"""Finished runs, as lines of JSON in files that no rule owns and only one process writes."""

from __future__ import annotations

import json
import os
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from mlcf.store.files import STAMP, check_stamp

OK, RETRIED, FAILED = "ok", "retried", "failed"
# A killed process loses no line. A power cut loses those of the last moment, but no slow run.
_SYNC_SECONDS = 1.0

Line = dict[str, Any]


class Segment:
    """One job's runs. The file appears with its first run."""

    def __init__(self, folder: Path, prefix: str, header: Mapping[str, Any]) -> None:
        self._path = folder / f"{prefix}.{uuid.uuid4().hex[:12]}.jsonl"
        self._header = {**STAMP, **header}
        self._descriptor: int | None = None
        self._synced = time.monotonic()

    def append(self, line: Line) -> None:
        lines = [line]
        if self._descriptor is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            lines = [self._header, line]
        content = "".join(json.dumps(it, separators=(",", ":")) + "\n" for it in lines).encode()
        while content:
            content = content[os.write(self._descriptor, content) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._descriptor is not None:
            try:
                os.fsync(self._descriptor)
            finally:
                os.close(self._descriptor)


def segments(folders: Iterable[Path], prefix: str = "*") -> list[Path]:
    return [path for folder in folders for path in sorted(folder.glob(f"{prefix}.*.jsonl"))]


def read_lines(path: Path, header: dict[str, Any] | None = None) -> Iterator[Line]:
    """The whole lines. One that a crash or a full disk cut short was a run in flight.

    `header` is filled with the segment's own before the first run is given.
    """
    with path.open(encoding="ascii", errors="replace") as file:
        for text in file:
            try:
                line = json.loads(text)
            except ValueError:
                continue
            if isinstance(line, dict) and "key" in line:
                yield line
            else:
                check_stamp(line, path)
                if header is not None:
                    header.update(line)


class Tally:
    """Counts the runs in growing segments, and reads each byte once."""

    def __init__(self) -> None:
        self.done = self.failed = 0
        self._offsets: dict[Path, int] = {}

    def update(self, paths: Iterable[Path]) -> None:
        for path in paths:
            offset = self._offsets.get(path, 0)
            if path.stat().st_size == offset:
                continue
            with path.open("rb") as file:
                file.seek(offset)
                content = file.read()
            whole = content.rfind(b"\n") + 1
            self._offsets[path] = offset + whole
            self.done += content.count(f'"status":"{OK}","inputs"'.encode(), 0, whole)
            self.failed += content.count(f'"status":"{FAILED}","inputs"'.encode(), 0, whole)
