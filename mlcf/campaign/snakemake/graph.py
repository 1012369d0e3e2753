"""The rules get their campaigns here, and their inputs and resources as functions of wildcards.

One Snakemake process reads each campaign once, locks it, and stores it for its jobs.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign import paths
from mlcf.campaign.paths import RoundFiles, StudyFiles
from mlcf.campaign.snakemake import fork_server, job
from mlcf.campaign.snakemake.messages import explained, marked
from mlcf.campaign.snapshot import (
    MAIN,
    RESULTS,
    Kind,
    Snapshot,
    home_of,
    last_replicates,
    notices,
    read_snapshot,
    result_path,
    save_snapshot,
    started,
    take_snapshot,
)
from mlcf.campaign.stages import job_resources
from mlcf.campaign.streams import first_block
from mlcf.campaign.study.arms import arms_of
from mlcf.config.loading import BUNDLE, find_campaign
from mlcf.core.errors import MlcfError
from mlcf.planning.allocation import term_runs
from mlcf.store.files import read_plan
from mlcf.store.lock import locked

_REDUCED_REPLICATES = 2
_DEFAULT_RESOURCES = {"mem_mb": 1000, "runtime": 240}
# Snakemake reads a module again for each `use rule`, so these belong to the process.
_snapshots: dict[tuple[Path, Kind], Snapshot] = {}
_locked: set[Path] = set()


class Invocation:
    """`workflow`, `config` and `rules` are Snakemake's."""

    def __init__(self, workflow: Any, config: dict[str, Any], rules: Any) -> None:
        self._workflow, self._config, self._rules = workflow, config, rules
        os.environ.update(MLCF_PYTHON=sys.executable, MLCF_JOB=job.__file__)
        # A cluster's job must run where the scheduler has put it, and a container's inside it.
        if not workflow.is_main_process or self._deploys:
            os.environ.pop(job.ADDRESS, None)

    @property
    def standalone(self) -> bool:
        """This is false where a user's own workflow has imported this one."""
        own = (BUNDLE / "Snakefile", BUNDLE / "workflow" / "Snakefile")
        return Path(self._workflow.main_snakefile).resolve() in [path.resolve() for path in own]

    @property
    def campaign_file(self) -> Path | None:
        """This is the one campaign to work on, if the command `mlcf` has started Snakemake."""
        return Path(given) if (given := os.environ.get("MLCF_CAMPAIGN")) else None

    @property
    def results(self) -> Path:
        """This is the folder `results`, with the prefix that an importing workflow has given it."""
        return Path(self._rules.result.output.result).parent

    @property
    def executes(self) -> bool:
        """This is false for a dry run, a summary, a picture of the graph and the like."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def home(self, name: str) -> Path:
        return home_of(name, self.results)

    def snapshot(self, name: str, kind: Kind) -> Snapshot:
        """Read a campaign once. An error ends the process, as Snakemake would add a traceback."""
        if (key := (self.home(name), kind)) not in _snapshots:
            try:
                _snapshots[key] = self._opened(*key)
            except (MlcfError, OSError) as error:
                sys.stderr.write(marked(explained(error)))
                sys.exit(explained(error).exit_status)
        return _snapshots[key]

    def resource(self, name: str, needed: int | None, wildcards: Any, known: dict[str, Any]) -> int:
        """Say what a job asks for, which is `--default-resources` if its need is not known.

        `known` holds what an expression there may use. Unless one sets its time, a job that is
        submitted again gets longer, in case one run did not fit.
        """
        defaults = self._workflow.resource_settings.default_resources
        if needed is None and defaults:
            needed = self.default(name, wildcards, known)
            if defaults.get(name).is_evaluable() and needed is not None:
                return needed
        return (needed or _DEFAULT_RESOURCES[name]) * (known["attempt"] if name == "runtime" else 1)

    def default(self, name: str, wildcards: Any, known: dict[str, Any]) -> int | None:
        """Evaluate what `--default-resources` gives a job, if it gives anything."""
        if not (defaults := self._workflow.resource_settings.default_resources):
            return None
        return (
            defaults.get(name)
            .evaluate(wildcards, **known, async_run=self._workflow.async_run)
            .value
        )

    @property
    def _deploys(self) -> bool:
        return bool(self._workflow.deployment_settings.deployment_method)

    def _opened(self, home: Path, kind: Kind) -> Snapshot:
        if not self._workflow.is_main_process:
            return read_snapshot(home, kind)
        given = self.campaign_file or Path()
        source = given if given.stem == home.name else find_campaign(home.name, by_name=True)
        replicates = self._replicates(home, source) if kind == "study" else None
        snapshot = take_snapshot(source, kind, replicates, results=self.results)
        if self.executes:
            self._hold(home)
            for notice in notices(snapshot):
                print(notice, file=sys.stderr)
            save_snapshot(snapshot)
        return snapshot

    def _hold(self, home: Path) -> None:
        """Lock the campaign and prepare for its jobs, until this process ends."""
        if home in _locked:
            return
        held = contextlib.ExitStack()
        atexit.register(held.close)
        held.enter_context(locked(home))
        _locked.add(home)
        resources = self._workflow.resource_settings
        slots = resources.nodes if self._workflow.non_local_exec else resources.cores
        os.environ["MLCF_SLOTS"] = str(slots or 1)
        if job.ADDRESS not in os.environ and not self._deploys:
            held.enter_context(fork_server.in_background())

    def _replicates(self, home: Path, source: Path) -> object:
        """An archive is of the study as it last ran."""
        if (configured := configured_replicates(self._config)) is not None:
            return configured
        targets = self._workflow.dag_settings.targets
        archiving = targets and all(target.endswith("_archive.zip") for target in targets)
        if archiving and "study" in started(home):
            return last_replicates(read_snapshot(home, "study"), source)
        return None


def configured_replicates(config: Mapping[str, Any]) -> object:
    """Return the replicates that Snakemake's `--config` sets for every study, or None."""
    reduced = str(config.get("reduced")).lower() == "true"
    return config.get("replicates", _REDUCED_REPLICATES if reduced else None)


Wildcards = Any
_DRAWING = Path(__file__).parents[2] / "results"


def stage(name: str, arguments: str) -> str:
    """Return the shell command that runs a function under `mlcf.campaign`."""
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

    def resource(self, name: str) -> Callable[..., int | None]:
        """A profile's `mem_mb_per_cpu` goes only to the jobs whose levels state no `mem_mb`.

        SLURM's executor would otherwise prefer it to what the level asks for.
        """

        def of_job(
            wildcards: Wildcards, input: Any, attempt: int, threads: int, rulename: str
        ) -> int | None:
            job = {"input": input, "attempt": attempt, "threads": threads, "rulename": rulename}
            needs = self._needs(wildcards)
            if name in needs:
                return self._invocation.resource(name, needs[name], wildcards, job)
            return None if needs["mem_mb"] else self._invocation.default(name, wildcards, job)

        return of_job

    def threads(self, wildcards: Wildcards) -> int:
        return self._needs(wildcards)["threads"]

    def _needs(self, wildcards: Wildcards) -> dict[str, Any]:
        raise NotImplementedError

    def _snapshot(self, wildcards: Wildcards) -> Snapshot:
        return self._invocation.snapshot(wildcards.name, self.kind)

    def _names(self, *files: Path | None) -> list[str]:
        """Name files without an importing workflow's prefix, which Snakemake adds again."""
        return [str(RESULTS / path.relative_to(self._invocation.results)) for path in files if path]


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
        """Name the results of whatever has been started, or else the campaign's."""
        kinds = started(self._invocation.home(wildcards.name)) or [self.kind]
        return [str(result_path(wildcards.name, kind)) for kind in kinds]

    def _needs(self, wildcards: Wildcards) -> dict[str, Any]:
        files = self._round(wildcards.name, wildcards.epoch, int(wildcards.round))
        return read_plan(files.plan)["batches"][int(wildcards.batch)]

    def _round(self, name: str, epoch: str, number: int) -> RoundFiles:
        return paths.round_files(self._invocation.home(name) / "estimate" / epoch, number)

    def _planned(self, name: str, epoch: str, number: int) -> RoundFiles:
        """Make Snakemake wait for the round's plan."""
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
        return self._names(
            *(path for replicate in replicates for path in first_block(snapshot, replicate))
        )

    def pilot(self, wildcards: Wildcards) -> list[str]:
        return self._names(self._of(wildcards).pilot)

    def plan(self, wildcards: Wildcards) -> list[str]:
        rules = any(
            arm.rule for arm in arms_of(self._snapshot(wildcards).campaign, wildcards.group)
        )
        return self._names(self._of(wildcards).plan) if rules else []

    def costs(self, wildcards: Wildcards) -> list[str]:
        """Name the plan, if the costs are those that it measured."""
        stated = self._snapshot(wildcards).campaign.costs
        return [] if stated else self._names(self._of(wildcards).plan)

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
    """Bound a group's runs at each level, for its time limit."""
    campaign, levels = snapshot.campaign, len(snapshot.levels)
    costs = campaign.costs or [60 * (level.minutes or 1) for level in snapshot.resources]
    runs = np.ones(levels, dtype=np.int64)
    for arm in arms_of(campaign, group):
        if isinstance(arm.sizes, str):
            runs += np.minimum(arm.budget / np.array(costs), 1e9).astype(np.int64)
        else:
            runs += term_runs(np.pad(arm.sizes, (levels - len(arm.sizes), 0)))
    return runs * len(paths.replicates_of(group))
