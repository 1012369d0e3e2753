"""The stored files: small ones that are written whole, ledgers of runs, and the runs themselves.

Each is stamped with a format version. Finished runs are lines of JSON, in files that no rule owns
and only one process writes.
"""

from __future__ import annotations

import base64
import contextlib
import hashlib
import io
import json
import os
import time
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import yaml
from numpy.typing import NDArray

from mlcf.core.errors import CampaignError, InputError
from mlcf.core.runs import DESIGNS, Integers, Mask, Points

FORMAT_VERSION = 1
STAMP = {"format_version": FORMAT_VERSION}
# Snakemake reads each plan many times, and the loader in C is ten times as quick.
_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Arrays = Mapping[str, NDArray[Any]]


def key(*parts: Any) -> str:
    """Return a short name for these JSON values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def writing_whole(path: Path) -> Iterator[BinaryIO]:
    """Open a file under a name that no other writer has. Once whole, it becomes `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    with writing_whole(path) as file:
        file.write(content)


def check_stamp(content: Any, path: Path | str) -> dict[str, Any]:
    """Check the format version, and return the content without it."""
    if not isinstance(content, dict) or "format_version" not in content:
        raise _damaged(path)
    if content["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {content['format_version']}, and this mlcf reads version"
            f" {FORMAT_VERSION}. Upgrade mlcf."
        )
    return {name: value for name, value in content.items() if name not in STAMP}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """An unchanged file keeps its date, so that Snakemake sees no change."""
    text = (json.dumps({**STAMP, **content}, indent=1) + "\n").encode()
    if not path.is_file() or path.read_bytes() != text:
        write_whole(path, text)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return check_stamp(json.loads(path.read_bytes()), path)
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise _damaged(path) from None


def write_plan(path: Path, content: Mapping[str, Any]) -> None:
    """Write YAML, for people to read."""
    plain = json.loads(json.dumps({**STAMP, **content}, default=lambda value: value.tolist()))
    text = yaml.safe_dump(plain, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_whole(path, text.encode())


def read_plan(path: Path) -> dict[str, Any]:
    try:
        return check_stamp(yaml.load(path.read_bytes(), _SAFE_LOADER), path)
    except yaml.YAMLError:
        raise _damaged(path) from None


def write_arrays(path: Path, arrays: Arrays, about: Mapping[str, Any]) -> None:
    """Write an .npz file, whose member `about` is JSON."""
    members: dict[str, Any] = {**arrays, "about": json.dumps({**STAMP, **about}).encode()}
    content = io.BytesIO()
    np.savez(content, **members)
    write_whole(path, content.getvalue())


def read_arrays(path: Path, members: tuple[str, ...] = ("",)) -> tuple[Arrays, dict[str, Any]]:
    """Return the arrays whose names start with one of `members`, and `about`."""
    try:
        with np.load(path) as file:
            about = json.loads(file["about"].item())
            arrays = {
                name: file[name] for name in file if name != "about" and name.startswith(members)
            }
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
        raise _damaged(path) from None
    return arrays, check_stamp(about, path)


def _damaged(path: Path | str) -> CampaignError:
    return CampaignError(
        f"{path} is damaged. Restore it from a backup, or delete it to have it made again."
    )


@dataclass(frozen=True)
class Ledger:
    """A ledger lists the runs of an estimate: points, and the levels that each is to run at."""

    points: Points
    wanted: Mask

    @classmethod
    def empty(cls, dimension: int, levels: int) -> Ledger:
        return cls(Points.group(np.empty((0, dimension))), np.zeros((0, levels), dtype=bool))

    @classmethod
    def of_terms(cls, points: Points, levels: int) -> Ledger:
        """Each point runs at the level of its term, and at the one below."""
        above = points.term[:, None] - np.arange(levels)
        return cls(points, (above == 0) | (above == 1))

    @classmethod
    def join(cls, *parts: Ledger) -> Ledger:
        return cls(
            Points.join([part.points for part in parts]), np.vstack([part.wanted for part in parts])
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Integers | Mask) -> Ledger:
        return Ledger(self.points[rows], self.wanted[rows])


def write_ledgers(path: Path, ledgers: Mapping[str, Ledger], about: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    for number, ledger in enumerate(ledgers.values()):
        columns = ledger.points.columns() | {"wanted": ledger.wanted}
        columns["design"] = np.zeros(len(ledger), dtype=np.int8)
        for code, design in enumerate(DESIGNS):
            columns["design"][ledger.points.design == design] = code
        arrays |= {f"{number}.{name}": column for name, column in columns.items()}
    write_arrays(path, arrays, {**about, "ledgers": list(ledgers), "designs": DESIGNS})


def read_ledgers(path: Path, only: str | None = None) -> tuple[dict[str, Ledger], dict[str, Any]]:
    _, about = read_arrays(path, members=())
    designs = np.array(about.pop("designs"))
    names = enumerate(about.pop("ledgers"))
    prefixes = {name: f"{number}." for number, name in names if only in (None, name)}
    arrays, _ = read_arrays(path, members=tuple(prefixes.values()))
    ledgers = {}
    for name, prefix in prefixes.items():
        columns = {
            member.removeprefix(prefix): arrays[member]
            for member in arrays
            if member.startswith(prefix)
        }
        wanted = columns.pop("wanted")
        columns["design"] = designs[columns["design"]]
        ledgers[name] = Ledger(Points(**columns), wanted)
    return ledgers, about


OK, RETRIED, FAILED = "ok", "retried", "failed"
# A killed process loses no line. A power cut loses those of the last moment, but no slow run.
_SYNC_SECONDS = 1.0

Line = dict[str, Any]


class Segment:
    """A segment is the file of one job's runs. It appears with its first run."""

    def __init__(self, folder: Path, prefix: str, header: Mapping[str, Any]) -> None:
        self._path = folder / f"{prefix}.{uuid.uuid4().hex[:12]}.jsonl"
        self._header = {**STAMP, **header}
        self._descriptor: int | None = None
        self._synced = time.monotonic()
        self._written: set[str] = set()

    def append(self, line: Line) -> None:
        lines = [line]
        if self._descriptor is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            lines = [self._header, line]
        content = "".join(
            json.dumps(entry, separators=(",", ":"), default=self._array) + "\n" for entry in lines
        ).encode()
        while content:
            content = content[os.write(self._descriptor, content) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced = time.monotonic()

    def _array(self, array: NDArray[Any]) -> dict[str, Any]:
        """An array's numbers are written once in a segment, as most runs repeat their mesh."""
        entry = {"shape": array.shape, "sha256": (digest := array_key(array))}
        if digest not in self._written:
            entry["base64"] = base64.b64encode(array.data).decode()
            self._written.add(digest)
        return entry

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._descriptor is not None:
            try:
                os.fsync(self._descriptor)
            finally:
                os.close(self._descriptor)


def array_key(array: NDArray[Any]) -> str:
    """Return the checksum of a contiguous array's numbers."""
    return hashlib.sha256(array.data).hexdigest()


def segments(folders: Iterable[Path], prefix: str = "*") -> list[Path]:
    return [path for folder in folders for path in sorted(folder.glob(f"{prefix}.*.jsonl"))]


def read_lines(path: Path, header: dict[str, Any] | None = None) -> Iterator[Line]:
    """Yield the whole lines. One that a crash or a full disk cut short was a run in flight.

    `header` is filled with the segment's own before the first run is given.
    """
    arrays: dict[str, NDArray[Any]] = {}

    def decoded(entry: dict[str, Any]) -> Any:
        if not isinstance(entry.get("sha256"), str) or "shape" not in entry:
            return entry
        if "base64" in entry:
            array = np.frombuffer(base64.b64decode(entry["base64"]), "<f8")
            arrays[array_key(array)] = array
        return arrays[entry["sha256"]].reshape(entry["shape"])

    with path.open(encoding="ascii", errors="replace") as file:
        for text in file:
            try:
                line = json.loads(text, object_hook=decoded if '"sha256":' in text else None)
            except (ValueError, KeyError):
                continue
            if isinstance(line, dict) and "key" in line:
                yield line
            else:
                check_stamp(line, path)
                if header is not None:
                    header.update(line)


class Tally:
    """A tally counts the runs in growing segments, and reads each byte once."""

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
