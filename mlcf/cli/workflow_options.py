"""What `mlcf run` and `mlcf study` share: their options, and starting the workflow."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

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


def launch(
    args: argparse.Namespace, kind: Kind, *, replicates: str | None = None, as_json: bool = False
) -> int:
    from mlcf.campaign.changes import notices
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.snapshot import result_path, take_snapshot
    from mlcf.cli.launch import only_looks, run_workflow, snakemake_command

    snapshot = take_snapshot(find_campaign(args.campaign), kind, replicates)
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    command = snakemake_command(snapshot, args.cores, args.profile, args.snakemake)
    if status := run_workflow(snapshot, command):
        return status
    if not only_looks(command):
        show_result(result_path(snapshot.name, kind), as_json)
    return 0


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"should be a whole number above 0, or all, not {text!r}")
    return text
