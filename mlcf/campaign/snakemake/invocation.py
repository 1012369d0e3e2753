"""The campaigns that one Snakemake process works on: read once, locked, and stored for its jobs."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from mlcf.campaign.changes import last_replicates, notices
from mlcf.campaign.config.loading import find_campaign
from mlcf.campaign.snakemake.messages import explained, marked
from mlcf.campaign.snapshot import (
    Kind,
    Snapshot,
    home_of,
    read_snapshot,
    save_snapshot,
    started,
    take_snapshot,
)
from mlcf.core.errors import MlcfError
from mlcf.store.lock import LockedError, locked

_COMPANIONS = {"_estimate.nc": "_report.html", "_errors.nc": "_errors.png"}
_REDUCED_REPLICATES = 2
_DEFAULT_RESOURCES = {"mem_mb": 1000, "runtime": 240}


class Invocation:
    """`workflow` and `config` are Snakemake's."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self._workflow, self._config = workflow, config
        self._snapshots: dict[tuple[str, Kind], Snapshot] = {}
        self._held: set[str] = set()
        self._locks = contextlib.ExitStack()
        atexit.register(self._locks.close)

        # The command line's settings arrive only after the Snakefile has been read.
        self._prepare_dag, workflow._prepare_dag = workflow._prepare_dag, self._prepare

    def _prepare(self, *arguments: Any, **options: Any) -> None:
        workflow = self._workflow
        conda = any(it.name == "CONDA" for it in workflow.deployment_settings.deployment_method)
        os.environ["MLCF_PYTHON"] = "python" if conda else sys.executable
        if workflow.is_main_process:
            resources, settings = workflow.resource_settings, workflow.dag_settings
            slots = resources.nodes if workflow.non_local_exec else resources.cores
            os.environ["MLCF_SLOTS"] = str(slots or 1)
            settings.targets = [it for target in settings.targets for it in _with_companion(target)]
            settings.force_incomplete = True
            # Snakemake's limiter leaves a timer running for every finished job.
            if workflow.local_exec and workflow.scheduling_settings:
                workflow.scheduling_settings.max_jobs_per_timespan = None
        # A campaign's own lock takes the place of Snakemake's, which outlives a crash.
        self._prepare_dag(*arguments, **options | {"nolock": True})

    def snapshot(self, name: str, kind: Kind) -> Snapshot:
        """Ends the process on an error, which Snakemake would show with a traceback."""
        if (name, kind) not in self._snapshots:
            try:
                self._snapshots[name, kind] = self._opened(name, kind)
            except (MlcfError, OSError) as error:
                sys.stderr.write(marked(explained(error)))
                sys.exit(explained(error).exit_status)
        return self._snapshots[name, kind]

    def resource(self, name: str, needed: int | None, attempt: int) -> int:
        """What a job asks for: as `--default-resources` says if its need is not known.

        A job that is submitted again gets longer, in case one run did not fit in its time.
        """
        defaults = self._workflow.resource_settings.default_resources
        if needed is None and defaults and not defaults.get(name).is_evaluable():
            needed = defaults.get(name).value
        return (needed or _DEFAULT_RESOURCES[name]) * (attempt if name == "runtime" else 1)

    def _opened(self, name: str, kind: Kind) -> Snapshot:
        home = home_of(name)
        if not self._workflow.is_main_process:
            return read_snapshot(home, kind)
        given = Path(os.environ.get("MLCF_CAMPAIGN", ""))
        source = given if given.stem == name else find_campaign(name, by_name=True)
        snapshot = take_snapshot(
            source, kind, self._replicates(source) if kind == "study" else None
        )
        try:
            if name not in self._held:
                self._locks.enter_context(locked(home))
                self._held.add(name)
        except LockedError:
            if not self._workflow.dryrun:
                raise
            return read_snapshot(home, kind)
        for notice in notices(snapshot):
            print(notice, file=sys.stderr)
        save_snapshot(snapshot)
        return snapshot

    def _replicates(self, source: Path) -> object:
        """An archive is of the study as it last ran."""
        if "replicates" in self._config:
            return self._config["replicates"]
        if str(self._config.get("reduced")).lower() == "true":
            return _REDUCED_REPLICATES
        home, targets = home_of(source.stem), self._workflow.dag_settings.targets
        if (
            targets
            and all(it.endswith("_archive.zip") for it in targets)
            and "study" in started(home)
        ):
            return last_replicates(read_snapshot(home, "study"), source)
        return None


def _with_companion(target: str) -> list[str]:
    """A result comes with its report, and a study with its figure."""
    for suffix, companion in _COMPANIONS.items():
        if target.endswith(suffix):
            return [target, target.removesuffix(suffix) + companion]
    return [target]
