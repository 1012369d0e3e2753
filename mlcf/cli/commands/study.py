"""`mlcf study`."""

from __future__ import annotations

import argparse

from mlcf.cli.workflow_options import add_workflow_options, launch

ABOUT = "compare methods over budgets and replicates, against a reference"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_workflow_options(parser)
    parser.add_argument("--replicates", metavar="N", help="in place of the campaign's")


def main(args: argparse.Namespace) -> int:
    return launch(args, "study")
