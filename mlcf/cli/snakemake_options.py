"""Snakemake's command line for a campaign. Snakemake's own parser says what the options mean."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from snakemake import cli
from snakemake.common import get_appdirs

from mlcf.campaign.config.loading import BUNDLE
from mlcf.campaign.snakemake.graph import configured_replicates
from mlcf.campaign.snapshot import Kind, result_path
from mlcf.core.errors import InputError

_WORKFLOW = BUNDLE / "workflow"
# As in the workflow's default profile, which is slow to read, and which the user's would replace.
_DEFAULTS = ("--nolock", "--rerun-incomplete", "--scheduler", "greedy", "--show-failed-logs")
_COMPANIONS = {"estimate": "report.html", "study": "errors.png"}
# With any of these Snakemake makes no result, and its own output is what the user wants.
_OTHER_ACTIONS = (
    *("dryrun", "touch", "lint", "print_compilation", "dag", "rulegraph", "filegraph", "d3dag"),
    *("summary", "detailed_summary", "list_rules", "list_target_rules", "list_conda_envs"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked", "archive"),
    *("unlock", "cleanup_metadata", "cleanup_shadow", "conda_cleanup_envs", "containerize"),
    *("conda_create_envs_only", "container_cleanup_images", "generate_unit_tests"),
    *("delete_all_output", "delete_temp_output"),
)


@dataclass(frozen=True)
class SnakemakeCommand:
    """`replicates` are those that the options set, or None."""

    words: list[str]
    makes_result: bool
    replicates: object


def snakemake_command(name: str, kind: Kind, args: argparse.Namespace) -> SnakemakeCommand:
    result = result_path(name, kind)
    words = [str(result), str(result.with_name(f"{name}_{_COMPANIONS[kind]}"))]
    words += ["--snakefile", str(_WORKFLOW / "Snakefile"), *_DEFAULTS]
    if profile := args.profile or os.environ.get("SNAKEMAKE_PROFILE"):
        words += ["--profile", _profile(profile)]
    words += ["--cores", args.cores] if args.cores else []
    if not Path("profiles", "default").exists():
        words += ["--workflow-profile", "none"]
    words += args.snakemake
    given = _parsed(words)
    # On a cluster, cores would cap every job's threads.
    if given.executor in (None, "local") and given.cores is None and given.jobs is None:
        words += ["--cores", "all"]
    config = list(given.config or ())
    if replicates := getattr(args, "replicates", None):
        config.append(f"replicates={replicates}")
        words += ["--config", *config]
    reports = (given.report or given.reporter) and not given.report_after_run
    return SnakemakeCommand(
        words,
        makes_result=not (reports or any(getattr(given, it, None) for it in _OTHER_ACTIONS)),
        replicates=configured_replicates(dict(it.partition("=")[::2] for it in config)),
    )


def _profile(name: str) -> str:
    """The user's profile of this name, or else the bundled one.

    Snakemake itself looks no further than the current folder once anything there has the name.
    """
    if name == "none":
        return name
    folders = get_appdirs()
    for home in ("", folders.user_config_dir, folders.site_config_dir, _WORKFLOW / "profiles"):
        if found := cli.get_profile_dir(str(Path(home, name))):
            return str(found[1].absolute())
    raise InputError(
        f"There is no Snakemake profile {name}. Give `slurm`, which is bundled, or a folder with a"
        f" profile.yaml, either here or in {folders.user_config_dir}."
    )


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            return cli.parse_args(list(words))[1]
    except SystemExit as stop:
        if not stop.code:
            raise
        problem = re.split(r"\S+: error: ", said.getvalue())[-1].strip()
    except Exception as error:
        problem = str(error)
    hint = ""
    if "slurm" in problem:
        hint = " SLURM needs `pip install snakemake-executor-plugin-slurm`."
    raise InputError(f"{problem}. See `mlcf run --help` and `snakemake --help`.{hint}")
