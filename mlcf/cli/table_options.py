"""The options of the commands that read and write tables of runs."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlcf.cli.arguments import check_target, positive
from mlcf.cli.estimator_options import add_estimator, estimator_options
from mlcf.core.errors import InputError

if TYPE_CHECKING:
    from mlcf.campaign.config.keys import Campaign
    from mlcf.formats.table import Dialect
    from mlcf.tables.loading import Request
    from mlcf.tables.writing import Columns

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
    """The campaign file, with what the options change."""
    from mlcf.campaign.config.keys import Campaign
    from mlcf.campaign.config.loading import load_campaign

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
