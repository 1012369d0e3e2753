"""`mlcf export`."""

from __future__ import annotations

import argparse

from mlcf.cli.arguments import add_campaign
from mlcf.cli.table_options import (
    add_writing,
    check_table_target,
    write_output,
)

ABOUT = "write a campaign's runs as a table"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_writing(parser)


def main(args: argparse.Namespace) -> int:
    check_table_target(args, [])

    from mlcf.campaign.runs.progress import stored_runs
    from mlcf.formats.table import Dialect
    from mlcf.tables.export import exported

    write_output(exported(stored_runs(args.campaign)), args.output, Dialect())
    return 0
