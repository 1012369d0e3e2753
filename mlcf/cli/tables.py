"""The commands that read and write tables of runs: `estimate`, `suggest` and `export`."""

from __future__ import annotations

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlcf.cli.arguments import (
    add_campaign,
    add_estimator,
    add_json,
    check_target,
    estimator_options,
    estimator_words,
    positive,
)
from mlcf.cli.results import print_result
from mlcf.core.errors import InputError

if TYPE_CHECKING:
    from mlcf.config.keys import Campaign
    from mlcf.formats.table import Dialect
    from mlcf.tables.loading import Request
    from mlcf.tables.writing import Columns


def add_estimate_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "+")
    add_json(parser)
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the report")
    parser.add_argument("--save", type=Path, metavar="FILE.nc", help="write the result as netCDF")
    parser.set_defaults(budget=None)


def estimate_command(args: argparse.Namespace) -> None:
    """Estimate from a table of runs that already exist."""
    check_target("--report", args.report, (".html", ".htm"), read_paths(args))
    check_target("--save", args.save, (".nc",), read_paths(args))
    campaign = campaign_of(args)

    from mlcf.results.curves import write_meshes
    from mlcf.results.netcdf import write_dataset
    from mlcf.store.files import write_whole
    from mlcf.tables.estimate import estimate_table

    dataset = estimate_table(campaign, request_of(args), _command(args))
    print_result(dataset, args.json)
    sys.stdout.flush()
    if args.save:
        write_dataset(dataset, args.save)
        print(f"Result: {args.save}", file=sys.stderr)
        for path in write_meshes(dataset, args.save.with_suffix("")):
            print(f"Field: {path}", file=sys.stderr)
    if args.report:
        from mlcf.results.page import report_page

        write_whole(args.report, report_page(dataset).encode())
        print(f"Report: {args.report}", file=sys.stderr)


def _command(args: argparse.Namespace) -> str:
    """Return the command that gives this estimate again, with the report's campaign file."""
    words = ["mlcf", "estimate", *map(str, args.tables)]
    reading = ("level", "join", "sheet", "encoding", "decimal")
    for option in ("campaign", *reading, "outputs", "draws"):
        if value := getattr(args, option):
            words += [f"--{option}", *map(str, value if isinstance(value, list) else [value])]
    for condition in args.where or ():
        words += ["--where", condition]
    words += [f"--missing={value}" for value in args.missing or ()]
    return shlex.join([*words, *estimator_words(args)])


def add_suggest_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "*")
    parser.add_argument("--budget", type=positive, help="the most to spend, the table's runs too")
    add_writing(parser)


def suggest_command(args: argparse.Namespace) -> None:
    """Write the next runs to make, as a table to fill in."""
    check_table_target(args, read_paths(args))
    campaign = campaign_of(args)

    from mlcf.results.formatting import paragraphs
    from mlcf.tables.suggest import suggest

    suggestion = suggest(campaign, request_of(args))
    print(paragraphs(suggestion.sentences), file=sys.stderr)
    write_output(suggestion.columns, args.output, suggestion.dialect)


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)
    add_writing(parser)


def export_command(args: argparse.Namespace) -> None:
    """Write a campaign's runs as a table."""
    check_table_target(args, [])

    from mlcf.campaign.runs.progress import stored_runs
    from mlcf.formats.table import Dialect
    from mlcf.tables.writing import exported

    write_output(exported(stored_runs(args.campaign)), args.output, Dialect())


_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".nc")
_DECIMALS = {"point": ".", "comma": ","}


def add_reading(parser: argparse.ArgumentParser, tables: str) -> None:
    add = parser.add_argument
    add("tables", nargs=tables, type=Path, metavar="TABLE", help="text, xlsx, netCDF, npz or mat")
    add("--campaign", metavar="FILE", help="a campaign file; it needs only `inputs` or `posterior`")
    add("--outputs", nargs="+", action="extend", metavar="NAME", help="the columns of outputs")
    add("--where", action="append", metavar="COLUMN=VALUE", help="use only such rows")
    add("--draws", nargs="+", type=Path, metavar="FILE", help="CmdStan's CSV or ArviZ's netCDF")
    add("--tolerance", type=positive, help="the wanted half-width of the 95%% interval")
    add("--relative-tolerance", type=positive, metavar="SHARE", help="the same, over the mean")
    add("--level", metavar="COLUMN", help="the levels' column; or files, columns or none")
    add("--join", metavar="COLUMN", help="what links files of inputs and outputs; or order")
    add("--missing", action="append", metavar="NUMBER", help="stands for no value; or none")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    add("--decimal", choices=_DECIMALS, help="the decimal mark, where 1,234 or 1.234 is unclear")
    add_estimator(parser)


def add_writing(parser: argparse.ArgumentParser) -> None:
    forms = ", ".join(_TABLE_SUFFIXES)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help=f"{forms} (default: standard output)"
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")


def campaign_of(args: argparse.Namespace) -> Campaign:
    """Load the campaign file, with what the options change."""
    from mlcf.config.keys import Campaign
    from mlcf.config.loading import load_campaign

    campaign = load_campaign(args.campaign, need="inputs") if args.campaign else Campaign()
    changes: dict[str, Any] = {}
    if args.tolerance or args.relative_tolerance:
        changes |= {"tolerance": args.tolerance, "relative_tolerance": args.relative_tolerance}
    if args.budget:
        changes["budget"] = args.budget
    if given := estimator_options(args):
        changes["estimator"] = campaign.estimator.model_copy(update=given)
    return campaign.model_copy(update=changes)


def request_of(args: argparse.Namespace) -> Request:
    from mlcf.formats.table import Reading
    from mlcf.tables.loading import Request

    reading = Reading((), args.sheet, args.encoding, _DECIMALS.get(args.decimal))
    lists = (args.draws or (), args.outputs or (), args.where or ())
    return Request(args.tables, *lists, reading, args.level, args.join, args.missing or ())


def read_paths(args: argparse.Namespace) -> list[Path]:
    return [*args.tables, *(args.draws or ())]


def check_table_target(args: argparse.Namespace, read: Sequence[Path]) -> None:
    check_target("--output", args.output, _TABLE_SUFFIXES, read)
    if args.output and args.output.exists() and not args.force:
        raise InputError(
            f"{args.output} exists, and may hold finished runs. Name another file, or add --force."
        )


def write_output(columns: Columns, path: Path | None, dialect: Dialect) -> None:
    from mlcf.tables.writing import table_text, write_table

    if path is None:
        sys.stdout.write(table_text(columns, dialect))
    else:
        write_table(columns, path, dialect)
        print(f"Table: {path}", file=sys.stderr)
