"""`mlcf estimate`."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path

from mlcf.cli.arguments import add_json, check_target
from mlcf.cli.estimator_options import estimator_words
from mlcf.cli.printing import print_result
from mlcf.cli.table_options import (
    add_reading,
    campaign_of,
    read_paths,
    request_of,
)

ABOUT = "estimate from a table of runs that already exist"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "+")
    add_json(parser)
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the report")
    parser.add_argument("--save", type=Path, metavar="FILE.nc", help="write the result as netCDF")
    parser.set_defaults(budget=None)


def main(args: argparse.Namespace) -> int:
    check_target("--report", args.report, (".html", ".htm"), read_paths(args))
    check_target("--save", args.save, (".nc",), read_paths(args))
    campaign = campaign_of(args)

    from mlcf.campaign.netcdf import write_dataset
    from mlcf.store.files import write_whole
    from mlcf.tables.estimate import estimate_table

    dataset = estimate_table(campaign, request_of(args), _command(args))
    print_result(dataset, args.json)
    sys.stdout.flush()
    if args.save:
        write_dataset(dataset, args.save)
        print(f"Result: {args.save}", file=sys.stderr)
    if args.report:
        from mlcf.results.page import report_page

        write_whole(args.report, report_page(dataset).encode())
        print(f"Report: {args.report}", file=sys.stderr)
    return 0


def _command(args: argparse.Namespace) -> str:
    """The command that gives this estimate again, with the report's campaign file."""
    words = ["mlcf", "estimate", *map(str, args.tables)]
    reading = ("level", "join", "sheet", "encoding", "decimal")
    for option in ("campaign", *reading, "outputs", "draws"):
        if value := getattr(args, option):
            words += [f"--{option}", *map(str, value if isinstance(value, list) else [value])]
    for condition in args.where or ():
        words += ["--where", condition]
    words += [f"--missing={value}" for value in args.missing or ()]
    return shlex.join([*words, *estimator_words(args)])
