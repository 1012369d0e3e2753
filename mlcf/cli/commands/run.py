"""`mlcf run`."""

from __future__ import annotations

import argparse

from mlcf.cli.arguments import add_json
from mlcf.cli.workflow_options import add_workflow_options, launch

ABOUT = "run a campaign, or go on with it, and print its estimate"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_workflow_options(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    return launch(args, "estimate")
