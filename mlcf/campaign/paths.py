"""The stages of a campaign and of a study pass these files to each other."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlcf.campaign.snapshot import PILOT, REFERENCE, Snapshot
from mlcf.campaign.study.arms import arms_of, study_arms
from mlcf.simulators.sources import function_files
from mlcf.store.files import checksum, key

# Past the first few, a study's job takes several replicates, since each job takes time to start.
_SINGLE_REPLICATES = 10
_GROUP = 5


@dataclass(frozen=True)
class RoundFiles:
    folder: Path

    @property
    def plan(self) -> Path:
        return self.folder / "plan.yaml"

    @property
    def planned(self) -> Path:
        return self.folder / "planned.npz"

    @property
    def drawn(self) -> Path:
        return self.folder / "drawn.npz"

    def batch(self, number: int) -> Path:
        return self.folder / f"batch_{number}.done"


def aim_key(snapshot: Snapshot) -> str:
    return key(snapshot.aim, snapshot.simulators[0], snapshot.stream, snapshot.failure_settings)


def epoch(snapshot: Snapshot) -> Path:
    """Return the folder of the rounds for the present aim.

    An aim that comes back gets a new one, because the campaign has moved on meanwhile.
    """
    number, last = _last_epoch(snapshot)
    return (
        snapshot.home / "estimate" / f"{number + (last != aim_key(snapshot))}-{aim_key(snapshot)}"
    )


def end_epoch(snapshot: Snapshot) -> None:
    """The campaign goes on outside the workflow, whose rounds must therefore start afresh."""
    number, last = _last_epoch(snapshot)
    if number and last != "ended":
        (snapshot.home / "estimate" / f"{number + 1}-ended").mkdir()


def _last_epoch(snapshot: Snapshot) -> tuple[int, str]:
    names = [path.name.split("-") for path in (snapshot.home / "estimate").glob("[0-9]*-*")]
    return max(((int(number), last) for number, last in names), default=(0, ""))


def round_files(epoch: Path, number: int) -> RoundFiles:
    return RoundFiles(epoch / f"round_{number}")


def fit_path(snapshot: Snapshot) -> Path:
    return epoch(snapshot) / f"fit_{key(snapshot.identity, snapshot.fit_code)}.nc"


def replicates_of(group: str) -> list[str]:
    first, _, last = group.partition("-")
    return [str(number) for number in range(int(first), int(last) + 1)] if last else [first]


class StudyFiles:
    """A file is None where the study has no use for it."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._campaign = campaign = snapshot.campaign
        self._folder = snapshot.home / "study"
        aim = snapshot.aim
        self._points = [snapshot.stream, aim["inputs"], aim["chains"], len(snapshot.levels)]
        self._runs = [snapshot.simulators[0], snapshot.levels, snapshot.failure_settings]
        self._costs = [campaign.costs, aim["draw_cost"], aim["outputs"]]

    def groups(self) -> list[str]:
        """Replicates that have run alone stay alone, so that more replicates redo none."""
        count = self._campaign.study.replicates
        groups: list[str] = []
        for first in range(0, count, _GROUP):
            end = first + _GROUP
            if first < _SINGLE_REPLICATES or end > count or (self._folder / str(first)).exists():
                groups += map(str, range(first, min(end, count)))
            else:
                groups.append(f"{first}-{end - 1}")
        return groups

    @property
    def pilot(self) -> Path | None:
        rules = any(arm.rule for arm in study_arms(self._campaign))
        return self.simulated(PILOT) if rules or not self._campaign.costs else None

    @functools.cached_property
    def plan(self) -> Path:
        arms = study_arms(self._campaign)
        sizes = [(arm.name, arm.sizes, arm.rule and arm.estimator.options()) for arm in arms]
        # A study that was planned when the default was 1 keeps its sizes, and so its runs.
        rule = self._campaign.plan.smoothness or 1
        return self._folder / f"plan_{key(sizes, rule, self._costs, _name(self.pilot))}.yaml"

    def drawn(self, group: str) -> Path | None:
        arms = [arm for arm in arms_of(self._campaign, group) if not arm.adaptive]
        sizes = [(arm.name, arm.design, arm.sizes) for arm in arms]
        planned = self.plan.name if any(arm.rule for arm in arms) else None
        return self._file(group, "drawn.npz", self._points, sizes, planned) if arms else None

    def adapted(self, group: str) -> Path | None:
        arms = [
            (arm.name, arm.estimator.options())
            for arm in arms_of(self._campaign, group)
            if arm.adaptive
        ]
        if not arms:
            return None
        measured = None if self._campaign.costs else _name(self.pilot)
        settings = (self._points, self._runs, self._costs, arms, measured)
        return self._file(group, "adapted.npz", *settings)

    def simulated(self, group: str) -> Path | None:
        drawn = self.drawn(group)
        return drawn and self._file(group, "simulated.done", drawn.name, self._runs)

    def fit(self, group: str) -> Path:
        estimators = [arm.estimator.options() for arm in arms_of(self._campaign, group)]
        made = [_name(self.adapted(group)), _name(self.simulated(group))]
        return self._file(group, "fit.npz", made, estimators, self._costs, self._snapshot.fit_code)

    @property
    def reference(self) -> Path | None:
        stated = self._campaign.study.reference
        if stated.python is None:
            return self.fit(REFERENCE) if stated.value is None else None
        files = function_files(stated.python, self._campaign.folder)
        sums = {label: checksum(path) for label, path in files.items()}
        return self._file(REFERENCE, "value.json", stated.python, sums, self._snapshot.levels[-1])

    def _file(self, group: str, name: str, *settings: Any) -> Path:
        return self._folder / group / name.replace(".", f"_{key(*settings)}.")


def _name(path: Path | None) -> str | None:
    return path.name if path else None
