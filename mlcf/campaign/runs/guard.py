"""The guard records which files a simulator's runs use, and stops them when one is edited."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path

from mlcf.campaign.dependencies import Dependencies
from mlcf.campaign.identity import current_version
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import CampaignError
from mlcf.simulators import sources
from mlcf.simulators.watching import Access, Use, Uses, changed_at, file_time

# Looking for edits and stops takes at most this share of a job's time.
LOOKING_SHARE = 0.005


class Guard:
    """One job's guard is shown each run before that is stored.

    A file counts as the simulator's own output, whose changes are no edits, if Python opens it for
    writing or if it changes during the first run that uses it. Without `keeps`, nothing is stored.
    """

    def __init__(self, snapshot: Snapshot, *, keeps: bool) -> None:
        self._snapshot, self._keeps = snapshot, keeps
        self._dependencies = Dependencies(snapshot.home, snapshot.campaign, names=())
        self._spec = self._dependencies.spec
        shared = sources.source_files(self._spec)
        # By level, these files are in the runs' keys, and so need no record.
        self._keyed = [
            set(map(_normal, (shared | sources.level_files(self._spec, settings)).values()))
            for settings in snapshot.campaign.levels
        ]
        self._began = file_time()
        # By level, once that has had a run: the files that only its settings name.
        self._of_level: dict[int, set[Path]] = {}
        self._written: set[Path] = set()
        self._label = cache(self._dependencies.label)
        self._followed: set[Path] = set()
        self._dates: dict[Path, int | None] = {}
        self._next_look = 0.0
        self._verify()

    def admit(self, level: int, uses: Uses) -> None:
        """Record the files that a run has used, or raise if the simulator has been edited."""
        first = level not in self._of_level
        if first:
            named = sources.named_by_level(self._spec, self._snapshot.campaign.levels[level])
            self._of_level[level] = named
            uses = self._as_used(self._named | named) | uses
        if uses:
            self._record(level, uses, first)
        if (began := time.monotonic()) >= self._next_look:
            edited = self._any_changed(self._dates)
            self._next_look = began + (time.monotonic() - began) / LOOKING_SHARE
        else:
            edited = self._any_changed(uses)
        if edited:
            self._verify()

    @cached_property
    def _named(self) -> set[Path]:
        """These files are named for all levels, and may be opened where no hook sees it."""
        return (
            sources.named_files(self._spec, self._snapshot.layout.words) if self._keeps else set()
        )

    def _as_used(self, named: Iterable[Path]) -> Uses:
        return {
            _normal(path): Use(
                Access.CHANGED if (changed_at(path) or 0) >= self._began else Access.READ,
                relative=not path.is_absolute(),
            )
            for path in named
        }

    def _record(self, level: int, uses: Uses, first: bool) -> None:
        passed = {path for path, use in uses.items() if use.access is Access.PASSED}
        if scripts := passed - self._followed:
            self._followed |= scripts
            uses = self._as_used(sources.reached_from(scripts, self._spec)) | uses
        read: dict[str, set[str]] = {}
        written: dict[str, set[str]] = {}
        for path, use in self._watched(level, uses):
            shared = path not in self._of_level[level]
            owner = self._snapshot.simulators[0] if shared else self._snapshot.levels[level]
            label = self._label(path, relative=use.relative and shared)
            known = label in self._dependencies.record(owner).checksums
            if use.access is Access.WRITTEN or (use.access is Access.CHANGED and not known):
                self._written.add(path)
                self._dates.pop(path, None)
                # Some simulators leave a new file for each run, and those need no record.
                if known or first:
                    written.setdefault(owner, set()).add(label)
            elif label in self._dependencies.record(owner).written:
                self._written.add(path)
            elif use.access is Access.EDITED:
                raise _edited([label])
            # A later run shows whether a fresh file is an input, by leaving it as it is.
            elif not known and use.access is not Access.FRESH:
                read.setdefault(owner, set()).add(label)
                self._dates[path] = changed_at(path)
        for owner in read | written:
            labels = read.get(owner, set()), written.get(owner, set())
            self._dependencies.add(owner, *labels, store=self._keeps)

    def _watched(self, level: int, uses: Uses) -> Iterator[tuple[Path, Use]]:
        """Leave out the files that are in the runs' keys, known as outputs, or mlcf's own."""
        campaigns = _normal(self._snapshot.home.parent)
        for path, use in uses.items():
            # A folder's listing changes with the files that the simulator writes in it.
            if use.access is Access.WRITTEN and path.parent in self._dates:
                yield path.parent, use
            ours = path.is_relative_to(campaigns) or campaigns.is_relative_to(path)
            if not ours and path not in self._keyed[level] and path not in self._written:
                yield path, use

    def _any_changed(self, paths: Iterable[Path]) -> bool:
        return any(changed_at(path) != self._dates[path] for path in paths if path in self._dates)

    def _verify(self) -> None:
        """Compare contents, as a new date alone is no edit and another job may know more."""
        snapshot, dependencies = self._snapshot, self._dependencies
        if self._keeps:
            dependencies.reload()
        owners = [snapshot.simulators[0], *snapshot.levels]
        labels = {label for owner in owners for label in dependencies.record(owner).files}
        paths = {_normal(dependencies.path(label)) for label in labels}.union(*self._keyed)
        self._dates = {path: changed_at(path) for path in paths}
        then, now = snapshot.version.files, current_version(snapshot.campaign).files
        edited = [label for label in then | now if then.get(label) != now.get(label)]
        for changes in dependencies.changes(snapshot.version).values():
            edited += changes
        if edited:
            raise _edited(edited)


def _normal(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100


def _edited(labels: list[str]) -> CampaignError:
    return CampaignError(
        f"The simulator changed while it ran ({', '.join(labels[:5])}). The runs so far are kept."
        " To go on with them, undo the edit or declare it with `mlcf harmless`, and start the"
        " campaign again. If the simulator itself writes the file, give it the ending .log."
    )
