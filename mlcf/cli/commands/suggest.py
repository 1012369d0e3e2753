"""`mlcf suggest`."""

from __future__ import annotations

import argparse
import sys

from mlcf.cli.arguments import positive
from mlcf.cli.table_options import (
    add_reading,
    add_writing,
    campaign_of,
    check_table_target,
    read_paths,
    request_of,
    write_output,
)

ABOUT = "write the next runs to make, as a table to fill in"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "*")
    parser.add_argument("--budget", type=positive, help="the most to spend, the table's runs too")
    add_writing(parser)


def main(args: argparse.Namespace) -> int:
    check_table_target(args, read_paths(args))
    campaign = campaign_of(args)

    from mlcf.results.summary import paragraphs
    from mlcf.tables.suggest import suggest

    suggestion = suggest(campaign, request_of(args))
    print(paragraphs(suggestion.sentences), file=sys.stderr)
    write_output(suggestion.columns, args.output, suggestion.dialect)
    return 0
