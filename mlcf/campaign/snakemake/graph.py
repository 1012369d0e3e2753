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
from mlcf.campaign.snapshot import MAIN, RESULTS, Kind, Snapshot, result_path, started
from mlcf.campaign.streams import first_block
from mlcf.campaign.study.arms import arms_of
from mlcf.planning.allocation import term_runs
from mlcf.store.files import read_plan

Wildcards = Any
_DRAWING = Path(__file__).parents[2] / "results"


def stage(name: str, arguments: str) -> str:
    """The shell command that runs a function under `mlcf.campaign`."""
    return f'"$MLCF_PYTHON" -I -S "$MLCF_JOB" {{log:q}} {name} {{wildcards.name:q}} {arguments}'


def drawing_code(*patterns: str) -> list[str]:
    """Snakemake does not see edits in imported code."""
    return [str(path) for pattern in patterns for path in sorted(_DRAWING.glob(pattern))]


class _Graph:
    kind: Kind

    def __init__(self, invocation: Invocation) -> None:
        self._invocation = invocation

    def snapshot(self, wildcards: Wildcards) -> list[str]:
        """Its date tells of a return to earlier settings. A dry run does not write it."""
        path = self._snapshot(wildcards).path
        return self._names(path) if path.is_file() else []

    def resource(self, name: str) -> Callable[..., int]:
        def of_job(
            wildcards: Wildcards, input: Any, attempt: int, threads: int, rulename: str
        ) -> int:
            job = {"input": input, "attempt": attempt, "threads": threads, "rulename": rulename}
            return self._invocation.resource(name, self._needs(wildcards)[name], wildcards, job)

        return of_job

    def threads(self, wildcards: Wildcards) -> int:
        return self._needs(wildcards)["threads"]

    def _needs(self, wildcards: Wildcards) -> dict[str, Any]:
        raise NotImplementedError

    def _snapshot(self, wildcards: Wildcards) -> Snapshot:
        return self._invocation.snapshot(wildcards.name, self.kind)

    def _names(self, *files: Path | None) -> list[str]:
        """Without an importing workflow's prefix, which Snakemake adds again."""
        return [str(RESULTS / it.relative_to(self._invocation.results)) for it in files if it]


class Estimates(_Graph):
    """`checkpoints` is Snakemake's."""

    kind = "estimate"

    def __init__(self, invocation: Invocation, checkpoints: Any) -> None:
        super().__init__(invocation)
        self._checkpoints = checkpoints

    def chains(self, wildcards: Wildcards) -> list[str]:
        return self._names(*first_block(self._snapshot(wildcards), MAIN))

    def batches_before(self, wildcards: Wildcards) -> list[str]:
        files = self._planned(wildcards.name, wildcards.epoch, int(wildcards.round) - 1)
        return self._names(*map(files.batch, range(len(read_plan(files.plan)["batches"]))))

    def last_plan(self, wildcards: Wildcards) -> list[str]:
        number = 0
        while "stop" not in read_plan(
            plan := self._planned(wildcards.name, wildcards.epoch, number).plan
        ):
            number += 1
        return self._names(plan)

    def fit(self, wildcards: Wildcards) -> list[str]:
        return self._names(paths.fit_path(self._snapshot(wildcards)))

    def archived(self, wildcards: Wildcards) -> list[str]:
        """The results of whatever has been started; of the campaign, if nothing has."""
        kinds = started(self._invocation.home(wildcards.name)) or [self.kind]
        return [str(result_path(wildcards.name, kind)) for kind in kinds]

    def _needs(self, wildcards: Wildcards) -> dict[str, Any]:
        files = self._round(wildcards.name, wildcards.epoch, int(wildcards.round))
        return read_plan(files.plan)["batches"][int(wildcards.batch)]

    def _round(self, name: str, epoch: str, number: int) -> RoundFiles:
        return paths.round_files(self._invocation.home(name) / "estimate" / epoch, number)

    def _planned(self, name: str, epoch: str, number: int) -> RoundFiles:
        """Makes Snakemake wait for the round's plan."""
        if number:
            self._checkpoints.plan.get(name=name, epoch=epoch, round=number)
        else:
            self._checkpoints.pilot.get(name=name, epoch=epoch)
        return self._round(name, epoch, number)


class Studies(_Graph):
    kind = "study"

    def __init__(self, invocation: Invocation) -> None:
        super().__init__(invocation)
        self._files: dict[str, StudyFiles] = {}

    def chains(self, wildcards: Wildcards) -> list[str]:
        snapshot, replicates = self._snapshot(wildcards), paths.replicates_of(wildcards.group)
        return self._names(*(path for it in replicates for path in first_block(snapshot, it)))

    def pilot(self, wildcards: Wildcards) -> list[str]:
        return self._names(self._of(wildcards).pilot)

    def plan(self, wildcards: Wildcards) -> list[str]:
        rules = any(
            arm.rule for arm in arms_of(self._snapshot(wildcards).campaign, wildcards.group)
        )
        return self._names(self._of(wildcards).plan) if rules else []

    def costs(self, wildcards: Wildcards) -> list[str]:
        """The plan, if the costs are those that it measured."""
        return (
            []
            if self._snapshot(wildcards).campaign.costs
            else self._names(self._of(wildcards).plan)
        )

    def drawn(self, wildcards: Wildcards) -> list[str]:
        return self._names(self._of(wildcards).drawn(wildcards.group))

    def adapted(self, wildcards: Wildcards) -> list[str]:
        return self._names(self._of(wildcards).adapted(wildcards.group))

    def simulated(self, wildcards: Wildcards) -> list[str]:
        return self._names(self._of(wildcards).simulated(wildcards.group))

    def to_gather(self, wildcards: Wildcards) -> list[str]:
        files = self._of(wildcards)
        fits = map(files.fit, files.groups())
        return self._names(files.plan, files.reference, *fits)

    def look(self, wildcards: Wildcards) -> str:
        return self._snapshot(wildcards).campaign.study.figure.model_dump_json()

    def _needs(self, wildcards: Wildcards) -> dict[str, Any]:
        snapshot = self._snapshot(wildcards)
        runs = _most_runs(snapshot, wildcards.group)
        return job_resources(runs, np.full(len(runs), np.nan), snapshot.resources)

    def _of(self, wildcards: Wildcards) -> StudyFiles:
        if wildcards.name not in self._files:
            self._files[wildcards.name] = StudyFiles(self._snapshot(wildcards))
        return self._files[wildcards.name]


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
