"""The campaigns that one Snakemake process works on: read once, locked, and stored for its jobs."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlcf.campaign.changes import last_replicates, notices
from mlcf.campaign.config.loading import BUNDLE, find_campaign
from mlcf.campaign.snakemake import fork_server, job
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
        """False where a user's own workflow has imported this one."""
        own = (BUNDLE / "Snakefile", BUNDLE / "workflow" / "Snakefile")
        return Path(self._workflow.main_snakefile).resolve() in [it.resolve() for it in own]

    @property
    def campaign_file(self) -> Path | None:
        """The one campaign to work on, if the command `mlcf` has started Snakemake."""
        return Path(given) if (given := os.environ.get("MLCF_CAMPAIGN")) else None

    @property
    def results(self) -> Path:
        """The folder `results`, with the prefix that an importing workflow has given it."""
        return Path(self._rules.result.output.result).parent

    @property
    def executes(self) -> bool:
        """False for a dry run, a summary, a picture of the graph and the like."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def home(self, name: str) -> Path:
        return home_of(name, self.results)

    def snapshot(self, name: str, kind: Kind) -> Snapshot:
        """Ends the process on an error, which Snakemake would show with a traceback."""
        if (key := (self.home(name), kind)) not in _snapshots:
            try:
                _snapshots[key] = self._opened(*key)
            except (MlcfError, OSError) as error:
                sys.stderr.write(marked(explained(error)))
                sys.exit(explained(error).exit_status)
        return _snapshots[key]

    def resource(self, name: str, needed: int | None, wildcards: Any, known: dict[str, Any]) -> int:
        """What a job asks for: as `--default-resources` says if its need is not known.

        `known` holds what an expression there may use. Unless one sets its time, a job that is
        submitted again gets longer, in case one run did not fit.
        """
        defaults = self._workflow.resource_settings.default_resources
        if needed is None and defaults:
            default = defaults.get(name)
            needed = default.evaluate(wildcards, **known, async_run=self._workflow.async_run).value
            if default.is_evaluable() and needed is not None:
                return needed
        return (needed or _DEFAULT_RESOURCES[name]) * (known["attempt"] if name == "runtime" else 1)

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
        archiving = targets and all(it.endswith("_archive.zip") for it in targets)
        if archiving and "study" in started(home):
            return last_replicates(read_snapshot(home, "study"), source)
        return None


def configured_replicates(config: Mapping[str, Any]) -> object:
    """Those that Snakemake's `--config` sets for every study, or None."""
    reduced = str(config.get("reduced")).lower() == "true"
    return config.get("replicates", _REDUCED_REPLICATES if reduced else None)
