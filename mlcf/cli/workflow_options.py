"""What `mlcf run` and `mlcf study` share: their options, and starting the workflow."""

from __future__ import annotations

import argparse
import os
import sys
from typing import TYPE_CHECKING

from mlcf.campaign.snakemake.job import THREAD_VARIABLES
from mlcf.cli.arguments import add_campaign
from mlcf.cli.printing import show_result

if TYPE_CHECKING:
    from mlcf.campaign.snapshot import Kind


def add_workflow_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Options that are not listed here go to Snakemake. Give them after CAMPAIGN."
    parser.allow_abbrev = False
    add_campaign(parser)
    parser.add_argument(
        "-c", "--cores", type=_cores, metavar="N", help="cores to use (default: all)"
    )
    parser.add_argument("--profile", metavar="NAME", help="a Snakemake profile, such as slurm")
    parser.set_defaults(snakemake=[])


def launch(args: argparse.Namespace, kind: Kind) -> int:
    # The jobs are forks of this process, and Snakemake gives a job one thread.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))

    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.netcdf import read_dataset
    from mlcf.campaign.snapshot import notices, read_snapshot, result_path, take_snapshot
    from mlcf.cli.launch import look, run_workflow
    from mlcf.cli.snakemake_options import snakemake_command

    source = find_campaign(args.campaign)
    command = snakemake_command(source.stem, kind, args)
    snapshot = take_snapshot(source, kind, command.replicates if kind == "study" else None)
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    if not command.makes_result:
        return look(snapshot, command.words)
    if status := run_workflow(snapshot, command.words):
        return status
    path, identity = result_path(snapshot.name, kind), read_snapshot(snapshot.home, kind).identity
    if path.is_file() and read_dataset(path).attrs.get("identity") == identity:
        show_result(path, getattr(args, "json", False))
    else:
        print("With these options, Snakemake stopped before the result.", file=sys.stderr)
    return 0


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"should be a whole number above 0, or all, not {text!r}")
    return text
