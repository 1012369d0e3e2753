"""These keys say whether a simulator, a level or a stream of points is the same as before.

Budgets, estimators, costs, time limits and our own version are no part of a run's identity.
"""

from __future__ import annotations

import contextlib
import functools
import json
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from mlcf.config import convert
from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign
from mlcf.core.errors import MlcfError
from mlcf.simulators.program.command import spaced_names
from mlcf.simulators.sources import level_files, source_files
from mlcf.store.files import checksum, key, read_json, write_json

_DEFINING = {
    "python",
    "command",
    "umbridge",
    "model",
    "templates",
    "result_file",
    "patterns",
    "seed",
    "version",
}
_NO_FIT = ("bundled/", "cli/", "engine/", "paper/", "problems/", "variational/")


@dataclass(frozen=True)
class Version:
    """This is a simulator as it was at one time.

    simulator  the key of its definition and of the files that all levels share.
    levels     by the key of a level's settings, the key of those and the files that they name.
    files      the checksum of each of these files.
    """

    simulator: str
    levels: dict[str, str]
    files: dict[str, str]


def simulator_files(campaign: Campaign) -> dict[str, Path]:
    spec = convert.simulator_spec(campaign)
    files = source_files(spec)
    for settings in campaign.levels:
        files |= level_files(spec, settings)
    return files


def current_version(campaign: Campaign) -> Version:
    assert campaign.simulator is not None
    spec = convert.simulator_spec(campaign)
    sums = {label: checksum(path) for label, path in simulator_files(campaign).items()}
    definition = campaign.simulator.model_dump(include=_DEFINING, exclude_defaults=True)
    known = {
        *(campaign.inputs or ()),
        *campaign.design_variables,
        *(name for level in campaign.levels for name in level),
    }
    if spec.command and (spaced := spaced_names(spec, known)):
        definition["filled"] = spaced
    levels = {
        key(settings): key(settings, {label: sums[label] for label in level_files(spec, settings)})
        for settings in campaign.levels
    }
    return Version(
        key(definition, {label: sums[label] for label in source_files(spec)}), levels, sums
    )


@functools.cache
def fit_code() -> str:
    """Edited or upgraded code fits again, and repeats no run.

    All of the package counts unless it is known to change no number, so a new module does too.
    """
    package = Path(__file__).parents[1]
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    sums = {name: checksum(path) for name, path in files.items() if not name.startswith(_NO_FIT)}
    return key(sums, [metadata.version(library) for library in ("numpy", "scipy")])


def stream_key(campaign: Campaign) -> str:
    """Points with one key come from one distribution and seed, so they may be pooled."""
    source = input_kind(campaign).identity()
    # 1000 and 1000.0 state the same distribution.
    return key(json.loads(json.dumps(source), parse_int=float), campaign.seed)


class Versions:
    """This keeps a simulator's versions, oldest first, and the edits declared harmless."""

    def __init__(self, runs: Path) -> None:
        self._runs = runs
        self._path = runs / "versions.json"
        stored: dict[str, Any] = read_json(self._path) if self._path.is_file() else {}
        self._seen = [Version(**version) for version in stored.get("seen", [])]
        self._same: dict[str, str] = stored.get("same", {})
        # A new campaign may be a renamed one, so it starts with the others' declarations.
        for other in () if stored else sorted(runs.parents[1].glob(f"*/runs/{self._path.name}")):
            with contextlib.suppress(OSError, MlcfError):
                for new, old in read_json(other)["same"].items():
                    if self.original(new) != self.original(old):
                        self._same[self.original(new)] = self.original(old)

    def original(self, name: str) -> str:
        """Return the key under which the runs of this simulator or level are kept."""
        while name in self._same:
            name = self._same[name]
        return name

    def equals(self, name: str) -> list[str]:
        """List the original key, and then every key declared the same as it."""
        original = self.original(name)
        return [original, *(other for other in self._same if self.original(other) == original)]

    def has_seen(self, version: Version) -> bool:
        return version in self._seen

    def is_latest(self, version: Version) -> bool:
        return version in self._seen[-1:]

    def record(self, version: Version) -> None:
        if not self.is_latest(version):
            self._seen = [*(seen for seen in self._seen if seen != version), version]
            self._save()

    def before(self, version: Version) -> Version | None:
        """Return the latest different version that has runs."""
        for seen in reversed(self._seen):
            has_runs = any((self._runs / self.original(seen.simulator)).glob("**/*.jsonl"))
            if has_runs and self._differences(version, seen):
                return seen
        return None

    def equate(self, version: Version, earlier: Version) -> None:
        self._same |= self._differences(version, earlier)
        self._save()

    def _differences(self, new: Version, old: Version) -> dict[str, str]:
        pairs = [(new.simulator, old.simulator)]
        pairs += [(new.levels[at], old.levels[at]) for at in new.levels if at in old.levels]
        originals = [(self.original(now), self.original(then)) for now, then in pairs]
        return {now: then for now, then in originals if now != then}

    def _save(self) -> None:
        write_json(self._path, {"seen": [asdict(seen) for seen in self._seen], "same": self._same})
