"""The inputs and resources of the rules, as functions of their wildcards."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign import paths
from mlcf.campaign.paths import RoundFiles, StudyFiles
from mlcf.campaign.runs.batches import job_resources
from mlcf.campaign.snakemake.invocation import Invocation
from mlcf.campaign.snapshot import MAIN, Snapshot, home_of, result_path, started
from mlcf.campaign.streams import first_block
from mlcf.campaign.study.arms import arms_of
from mlcf.planning.allocation import term_runs
from mlcf.store.files import read_plan

Wildcards = Any
_RESULTS = Path(__file__).parents[2] / "results"


def drawing_code(*names: str) -> list[str]:
    """Snakemake does not see edits in imported code."""
    return [str(_RESULTS / name) for name in names]


class Estimates:
    """`checkpoints` is Snakemake's."""

    def __init__(self, invocation: Invocation, checkpoints: Any) -> None:
        self._invocation, self._checkpoints = invocation, checkpoints

    def snapshot(self, wildcards: Wildcards) -> str:
        return str(self._snapshot(wildcards).path)

    def chains(self, wildcards: Wildcards) -> list[str]:
        return _names(*first_block(self._snapshot(wildcards), MAIN))

    def batches_before(self, wildcards: Wildcards) -> list[str]:
        files = self._planned(wildcards.name, wildcards.epoch, int(wildcards.round) - 1)
        return _names(*map(files.batch, range(len(read_plan(files.plan)["batches"]))))

    def last_plan(self, wildcards: Wildcards) -> str:
        number = 0
        while "stop" not in read_plan(
            plan := self._planned(wildcards.name, wildcards.epoch, number).plan
        ):
            number += 1
        return str(plan)

    def fit(self, wildcards: Wildcards) -> str:
        return str(paths.fit_path(self._snapshot(wildcards)))

    def resource(self, name: str) -> Callable[[Wildcards, int], int]:
        def of_batch(wildcards: Wildcards, attempt: int) -> int:
            files = _round_files(wildcards.name, wildcards.epoch, int(wildcards.round))
            batch = read_plan(files.plan)["batches"][int(wildcards.batch)]
            return self._invocation.resource(name, batch[name], attempt)

        return of_batch

    def _snapshot(self, wildcards: Wildcards) -> Snapshot:
        return self._invocation.snapshot(wildcards.name, "estimate")

    def _planned(self, name: str, epoch: str, number: int) -> RoundFiles:
        """Makes Snakemake wait for the round's plan."""
        if number:
            self._checkpoints.plan.get(name=name, epoch=epoch, round=number)
        else:
            self._checkpoints.pilot.get(name=name, epoch=epoch)
        return _round_files(name, epoch, number)


class Studies:
    def __init__(self, invocation: Invocation) -> None:
        self._invocation = invocation
        self._files: dict[str, StudyFiles] = {}

    def chains(self, wildcards: Wildcards) -> list[str]:
        snapshot, replicates = self._snapshot(wildcards), paths.replicates_of(wildcards.group)
        return _names(*(path for it in replicates for path in first_block(snapshot, it)))

    def pilot(self, wildcards: Wildcards) -> list[str]:
        return _names(self._of(wildcards).pilot)

    def plan(self, wildcards: Wildcards) -> list[str]:
        rules = any(
            arm.rule for arm in arms_of(self._snapshot(wildcards).campaign, wildcards.group)
        )
        return _names(self._of(wildcards).plan) if rules else []

    def costs(self, wildcards: Wildcards) -> list[str]:
        """The plan, if the costs are those that it measured."""
        return [] if self._snapshot(wildcards).campaign.costs else _names(self._of(wildcards).plan)

    def drawn(self, wildcards: Wildcards) -> list[str]:
        return _names(self._of(wildcards).drawn(wildcards.group))

    def adapted(self, wildcards: Wildcards) -> list[str]:
        return _names(self._of(wildcards).adapted(wildcards.group))

    def simulated(self, wildcards: Wildcards) -> list[str]:
        return _names(self._of(wildcards).simulated(wildcards.group))

    def to_gather(self, wildcards: Wildcards) -> list[str]:
        files = self._of(wildcards)
        fits = map(files.fit, files.groups())
        return _names(self._snapshot(wildcards).path, files.plan, files.reference, *fits)

    def look(self, wildcards: Wildcards) -> str:
        return self._snapshot(wildcards).campaign.study.figure.model_dump_json()

    def resource(self, name: str) -> Callable[[Wildcards, int], int]:
        def of_group(wildcards: Wildcards, attempt: int) -> int:
            snapshot = self._snapshot(wildcards)
            runs = _most_runs(snapshot, wildcards.group)
            needs = job_resources(runs, np.full(len(runs), np.nan), snapshot.resources)
            return self._invocation.resource(name, needs[name], attempt)

        return of_group

    def _snapshot(self, wildcards: Wildcards) -> Snapshot:
        return self._invocation.snapshot(wildcards.name, "study")

    def _of(self, wildcards: Wildcards) -> StudyFiles:
        if wildcards.name not in self._files:
            self._files[wildcards.name] = StudyFiles(self._snapshot(wildcards))
        return self._files[wildcards.name]


def archived(wildcards: Wildcards) -> list[str]:
    """The results of whatever has been started; of the campaign, if nothing has."""
    kinds = started(home_of(wildcards.name)) or ["estimate"]
    return _names(*(result_path(wildcards.name, kind) for kind in kinds))


def _round_files(name: str, epoch: str, number: int) -> RoundFiles:
    return paths.round_files(home_of(name) / "estimate" / epoch, number)


def _most_runs(snapshot: Snapshot, group: str) -> Any:
    """A bound on a group's runs at each level, for its time limit."""
    campaign, levels = snapshot.campaign, len(snapshot.levels)
    costs = campaign.costs or [60 * (it.minutes or 1) for it in snapshot.resources]
    runs = np.ones(levels, dtype=np.int64)
    for arm in arms_of(campaign, group):
        if isinstance(arm.sizes, str):
            runs += np.minimum(arm.budget / np.array(costs), 1e9).astype(np.int64)
        else:
            runs += term_runs(np.pad(arm.sizes, (levels - len(arm.sizes), 0)))
    return runs * len(paths.replicates_of(group))


def _names(*files: Path | None) -> list[str]:
    return [str(file) for file in files if file]
