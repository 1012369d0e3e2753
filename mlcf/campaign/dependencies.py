"""Runs are stale once a file that they have used is edited, even if it is no part of their keys.

A key is fixed before the first run, so it cannot cover what only a run reveals. Each key of a
simulator or a level therefore has a record of the files that its runs used. While the files differ
from that record, the runs go under another key, which is made from the differences.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import socket
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mlcf.campaign.identity import Version, Versions
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.errors import InputError, MlcfError
from mlcf.simulators import sources
from mlcf.simulators.watching import changed_at
from mlcf.store.files import checksum, key, read_json, read_lines, write_json

_FOLDER = "dependencies"
_ABSENT = "absent"
_ON_PATH, _ORDER = "PYTHONPATH/", "the order of "
# Some disks date a file so coarsely that a second edit within this time keeps its date.
_SETTLED_SECONDS = 2


@dataclass
class Record:
    """This is what the runs under one key, and under those declared the same, have used.

    checksums  by a file's label, the contents that runs have met or that were declared harmless.
    harmless   the labels whose contents were all declared to give the same results.
    written    the labels of the simulator's own outputs.
    hosts      by label, where the file was read.
    """

    checksums: dict[str, set[str]] = field(default_factory=dict)
    harmless: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    hosts: dict[str, str] = field(default_factory=dict)

    @property
    def files(self) -> list[str]:
        """These are the labels of the files that were read and never written."""
        labels = self.checksums.keys() - self.written
        return sorted(label for label in labels if not label.startswith(_ORDER))

    def include(self, entry: dict[str, Any]) -> None:
        for label, digest in entry["read"].items():
            self.checksums.setdefault(label, set()).add(digest)
            self.hosts[label] = entry["host"]
        self.harmless.update(entry["read"] if entry["harmless"] else ())
        self.written.update(entry["written"])

    def allows(self, label: str, digest: str) -> bool:
        met = self.checksums.get(label, {digest})
        return digest in met and (len(met) == 1 or label in self.harmless)


class Dependencies:
    """These are the records of the campaign in `home`, whose inputs are `names` in their order.

    Campaigns in one folder take each other's runs, so they also heed each other's records. With no
    `names`, only files are compared.
    """

    def __init__(self, home: Path, campaign: Campaign, names: Iterable[str]) -> None:
        self.spec, self.versions = convert.simulator_spec(campaign), Versions(home / "runs")
        self._home, self._names = home, list(names)
        self._levels = {key(settings): settings for settings in campaign.levels}
        self._records: dict[str, Record] = {}

    def resolved(self, version: Version) -> Version:
        """Return the version with the keys whose records fit the files as they are now."""

        def fitting(name: str, level: str | None) -> str:
            while changes := self._changes(name, level):
                name = key(name, changes)
            return name

        levels = {level: fitting(name, level) for level, name in version.levels.items()}
        return replace(version, simulator=fitting(version.simulator, None), levels=levels)

    def changes(self, version: Version) -> dict[str, dict[str, str]]:
        """By the version's keys, give the present checksum of all that differs from its record."""
        levels = {name: level for level, name in version.levels.items() if level in self._levels}
        owners = {version.simulator: None} | levels
        return {name: self._changes(name, level) for name, level in owners.items()}

    def edits(self, old: Version, new: Version) -> str:
        """Say in words what differs between an earlier version and the present one."""
        labels = [label for label, digest in new.files.items() if old.files.get(label) != digest]
        labels += [label for changes in self.changes(old).values() for label in changes]
        otherwise = "the function or a value that it uses" if self.spec.function else None
        return ", ".join(list(dict.fromkeys(labels))[:5]) or otherwise or "the `simulator` section"

    def declare_harmless(self, version: Version) -> str:
        """Count the runs of the version before as this one's, and say what was edited."""
        earlier = self.versions.before(version)
        if earlier is None:
            raise InputError("There are no runs of an earlier version of this simulator to keep.")
        edited = self.edits(earlier, version)
        for name, changes in self.changes(earlier).items():
            if changes:
                self._store(name, _entry(changes, harmless=True))
        self.versions.equate(version, earlier)
        return edited

    def continue_as(self, later: Version, version: Version) -> None:
        """Let a function that its own runs have changed go on with them, unless it has others."""
        later = replace(version, simulator=self.resolved(later).simulator)
        if not any(self._first_runs(later.simulator)):
            self.versions.equate(later, version)

    def record(self, name: str) -> Record:
        if name not in self._records:
            self._records[name] = Record()
            for path in self._entries([name]):
                # Another campaign that cannot be read is no reason to stop this one.
                errors = () if path.is_relative_to(self._home) else (OSError, MlcfError)
                with contextlib.suppress(*errors):
                    self._records[name].include(read_json(path))
        return self._records[name]

    def reload(self) -> None:
        self._records.clear()

    def add(self, name: str, read: set[str], written: set[str], *, store: bool) -> None:
        """Note the present contents of the files that a run read, and which files it wrote."""
        entry = _entry({label: _digest(self.path(label)) for label in read}, written)
        self.record(name).include(entry)
        if store:
            self._store(name, entry)

    def copy_from_others(self, names: Iterable[str] = ()) -> None:
        """Keep the others' records of these keys and of those consulted, as they may be deleted."""
        for path in self._entries([*names, *self._records]):
            if not (own := self._home.joinpath(*path.parts[-3:])).exists():
                with contextlib.suppress(FileNotFoundError, PermissionError, MlcfError):
                    write_json(own, read_json(path))

    def adopt_unwatched_runs(self, version: Version, words: dict[str, list[Any]]) -> None:
        """Give a first record to the runs that a release stored without watching them.

        It has the scripts that the simulator names, and other named files older than the runs.
        """
        if self._entries([version.simulator]):
            return
        starts = [
            run["finished"] - run["seconds"] for _, run in self._first_runs(version.simulator)
        ]
        if not starts:
            return
        named = {version.simulator: sources.named_files(self.spec, words)}
        for level, settings in self._levels.items():
            named[version.levels[level]] = sources.named_by_level(self.spec, settings)
        for name, paths in named.items():
            labels = {
                self.label(path.absolute(), relative=not path.is_absolute())
                for path in paths
                if path.suffix in sources.SCRIPTS or path.stat().st_mtime < min(starts)
            }
            self.add(name, labels - version.files.keys(), set(), store=True)

    def label(self, path: Path, *, relative: bool) -> str:
        """Name a file so that it is found again after the project's folder has moved."""
        folder = self.spec.folder
        for root in sources.search_path() if path.suffix == ".py" else ():
            if path.is_relative_to(root) and not folder.is_relative_to(root):
                return f"{_ON_PATH}{path.relative_to(root)}"
        # A function in memory has no folder that an absolute path could have come from.
        for start in () if self.spec.function else (folder, folder.resolve()):
            if path.is_relative_to(os.path.normpath(start / self._top)):
                return os.path.relpath(path, start)
        return os.path.relpath(path, folder.resolve()) if relative else str(path)

    def path(self, label: str) -> Path:
        roots = sources.search_path() if label.startswith(_ON_PATH) else []
        places = [root / label.removeprefix(_ON_PATH) for root in roots]
        return next((place for place in places if place.is_file()), self.spec.folder / label)

    @cached_property
    def _top(self) -> str:
        """The project's top folder holds the campaign file and the code that it names."""
        folder, files = self.spec.folder, sources.source_files(self.spec).values()
        near = [os.path.normpath(path.parent) for path in files if path.is_relative_to(folder)]
        return os.path.relpath(os.path.commonpath([os.path.normpath(folder), *near]), folder)

    def _changes(self, name: str, level: str | None) -> dict[str, str]:
        record = self.record(name)
        labels = record.files
        if level is not None:
            # Another simulator may have a level with the same settings, and other files.
            named = sources.named_by_level(self.spec, self._levels[level]) if labels else set()
            labels = sorted({self.label(path, relative=False) for path in named} & {*labels})
        now = {label: _digest(self.path(label)) for label in labels}
        # A cluster's node may have files that no other host has.
        for label in labels:
            elsewhere = record.hosts[label] != socket.gethostname()
            if elsewhere and now[label] == _ABSENT and Path(label).is_absolute():
                del now[label]
        if level is None and self._names and self._named_arguments is not None:
            now |= self._orders(self._names, self._levels.values())
            # Every release has begun a file of runs with the inputs and levels in their order.
            for header, _ in self._first_runs(name):
                record.include(_entry(self._orders(header["inputs"], header["levels"].values())))
        return {label: digest for label, digest in now.items() if not record.allows(label, digest)}

    @cached_property
    def _named_arguments(self) -> set[str] | None:
        return sources.arguments_before_keywords(self.spec)

    def _orders(self, names: Iterable[str], levels: Iterable[dict[str, Any]]) -> dict[str, str]:
        """A function that reads `**kwargs` sees the order of its inputs, which no key holds."""
        groups = [list(dict.fromkeys(column.partition("[")[0] for column in names))]
        groups += [[f"{name}={json.dumps(level[name])}" for name in level] for level in levels]
        named = self._named_arguments or ()
        groups = [[word for word in own if word.partition("=")[0] not in named] for own in groups]
        return {f"{_ORDER}{' and '.join(sorted(own))}": key(own) for own in groups if own[1:]}

    def _first_runs(self, name: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Give the header and the first run of each file of runs under this key."""
        for equal in self.versions.equals(name):
            for path in self._home.parent.glob(f"*/runs/{equal}/**/*.jsonl"):
                header: dict[str, Any] = {}
                with contextlib.suppress(OSError, MlcfError):
                    if run := next(read_lines(path, header), None):
                        yield header, run

    def _entries(self, names: Iterable[str]) -> list[Path]:
        equals = {equal for name in names for equal in self.versions.equals(name)}
        folders = self._home.parent.glob(f"*/{_FOLDER}")
        return [path for top in folders for name in equals for path in top.glob(f"{name}/*.json")]

    def _store(self, name: str, entry: dict[str, Any]) -> None:
        """Each entry is a file that is named by its content, so jobs need no lock to add one."""
        write_json(
            self._home / _FOLDER / self.versions.original(name) / f"{key(entry)}.json", entry
        )


def _entry(
    read: dict[str, str], written: Iterable[str] = (), *, harmless: bool = False
) -> dict[str, Any]:
    files = {"read": dict(sorted(read.items())), "written": sorted(written)}
    return files | {"harmless": harmless, "host": socket.gethostname()}


def _digest(path: Path) -> str:
    """Return the checksum of a file, or of the names in a folder."""
    try:
        if path.is_dir():
            return key(sorted(entry.name for entry in path.iterdir() if entry.name[0] not in "._"))
        date = changed_at(path) or 0
        settled = date / 1e9 < time.time() - _SETTLED_SECONDS
        return _remembered_checksum(path.resolve(), date) if settled else checksum(path)
    except OSError:
        return _ABSENT


@functools.lru_cache(maxsize=4096)
def _remembered_checksum(path: Path, date: int) -> str:
    return checksum(path)
