"""The commands for tables of runs: `estimate`, `suggest` and `export`."""

from __future__ import annotations

import argparse
import math
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlcf.cli.run import add_campaign, add_json, print_result
from mlcf.core.errors import InputError

if TYPE_CHECKING:
    from mlcf.campaign.config.keys import Campaign
    from mlcf.tables.loading import Request
    from mlcf.tables.table import Dialect
    from mlcf.tables.writing import Columns

_METHODS = ("auto", "mlcf", "mlcf-split", "mlmc", "mlbq")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".nc")
_DECIMALS = {"point": ".", "comma": ","}


def register(subparsers: Any) -> None:
    about = "estimate from a table of runs that already exist"
    parser = subparsers.add_parser("estimate", help=about, description=about)
    _add_reading(parser, "+")
    add_json(parser)
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the report")
    parser.add_argument("--save", type=Path, metavar="FILE.nc", help="write the result as netCDF")
    parser.set_defaults(handler=_estimate, budget=None)

    about = "write the next runs to make, as a table to fill in"
    parser = subparsers.add_parser("suggest", help=about, description=about)
    _add_reading(parser, "*")
    parser.add_argument("--budget", type=_positive, help="the most to spend, the table's runs too")
    _add_writing(parser)
    parser.set_defaults(handler=_suggest)

    about = "write a campaign's runs as a table"
    parser = subparsers.add_parser("export", help=about, description=about)
    add_campaign(parser)
    _add_writing(parser)
    parser.set_defaults(handler=_export)


def _add_reading(parser: argparse.ArgumentParser, tables: str) -> None:
    add = parser.add_argument
    add("tables", nargs=tables, type=Path, metavar="TABLE", help="CSV, TSV, xlsx or netCDF")
    add("--campaign", metavar="FILE", help="a campaign file; it needs only `inputs` or `posterior`")
    add("--outputs", nargs="+", action="extend", metavar="NAME", help="the columns of outputs")
    add("--where", action="append", metavar="COLUMN=VALUE", help="use only such rows")
    add("--draws", nargs="+", type=Path, metavar="FILE", help="CmdStan's CSV or ArviZ's netCDF")
    add("--tolerance", type=_positive, help="the wanted half-width of the 95%% interval")
    add("--relative-tolerance", type=_positive, metavar="SHARE", help="the same, over the mean")
    add("--method", choices=_METHODS, help="the estimator (default: the campaign's, or auto)")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    add("--decimal", choices=_DECIMALS, help="the decimal mark, where 1,234 or 1.234 is unclear")


def _add_writing(parser: argparse.ArgumentParser) -> None:
    forms = ", ".join(_TABLE_SUFFIXES)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help=f"{forms} (default: standard output)"
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")


def _positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"should be a number above 0, not {text!r}")
    return number


def _estimate(args: argparse.Namespace) -> int:
    _check_target("--report", args.report, (".html", ".htm"), _read_paths(args))
    _check_target("--save", args.save, (".nc",), _read_paths(args))
    campaign = _campaign(args)

    from mlcf.campaign.netcdf import write_dataset
    from mlcf.store.files import write_whole
    from mlcf.tables.estimate import estimate_table

    dataset = estimate_table(campaign, _request(args), _command(args))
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


def _suggest(args: argparse.Namespace) -> int:
    _check_table_target(args, _read_paths(args))
    campaign = _campaign(args)

    from mlcf.results.summary import paragraphs
    from mlcf.tables.suggest import suggest

    suggestion = suggest(campaign, _request(args))
    print(paragraphs(suggestion.sentences), file=sys.stderr)
    _write(suggestion.columns, args.output, suggestion.dialect)
    return 0


def _export(args: argparse.Namespace) -> int:
    _check_table_target(args, [])

    from mlcf.campaign.last_start import stored_runs
    from mlcf.tables.export import exported
    from mlcf.tables.table import Dialect

    _write(exported(stored_runs(args.campaign)), args.output, Dialect())
    return 0


def _write(columns: Columns, path: Path | None, dialect: Dialect) -> None:
    from mlcf.tables.writing import table_text, write_table

    if path is None:
        sys.stdout.write(table_text(columns, dialect))
    else:
        write_table(columns, path, dialect)
        print(f"Table: {path}", file=sys.stderr)


def _campaign(args: argparse.Namespace) -> Campaign:
    """The campaign file, with what the options change."""
    from mlcf.campaign.config.keys import Campaign
    from mlcf.campaign.config.loading import load_campaign

    campaign = load_campaign(args.campaign, need="inputs") if args.campaign else Campaign()
    changes: dict[str, Any] = {}
    if args.tolerance or args.relative_tolerance:
        changes |= {"tolerance": args.tolerance, "relative_tolerance": args.relative_tolerance}
    if args.budget:
        changes["budget"] = args.budget
    if args.method:
        changes["estimator"] = campaign.estimator.model_copy(update={"method": args.method})
    return campaign.model_copy(update=changes)


def _request(args: argparse.Namespace) -> Request:
    from mlcf.tables.loading import Request
    from mlcf.tables.table import Reading

    reading = Reading((), args.sheet, args.encoding, _DECIMALS.get(args.decimal))
    return Request(args.tables, args.draws or (), args.outputs or (), args.where or (), reading)


def _command(args: argparse.Namespace) -> str:
    """The command that gives this estimate again, with the report's campaign file."""
    words = ["mlcf", "estimate", *map(str, args.tables)]
    for option in ("campaign", "method", "sheet", "encoding", "decimal", "outputs", "draws"):
        if value := getattr(args, option):
            words += [f"--{option}", *map(str, value if isinstance(value, list) else [value])]
    for condition in args.where or ():
        words += ["--where", condition]
    return shlex.join(words)


def _read_paths(args: argparse.Namespace) -> list[Path]:
    return [*args.tables, *(args.draws or ())]


def _check_table_target(args: argparse.Namespace, read: Sequence[Path]) -> None:
    _check_target("--output", args.output, _TABLE_SUFFIXES, read)
    if args.output and args.output.exists() and not args.force:
        raise InputError(
            f"{args.output} exists, and may hold finished runs. Name another file, or add --force."
        )


def _check_target(
    option: str, path: Path | None, suffixes: Sequence[str], read: Sequence[Path]
) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{option} {path}: give a file that ends in {' or '.join(suffixes)}.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{option} {path}: {folder} is no folder to write in. Name another.")
    if path.exists() and any(other.exists() and path.samefile(other) for other in read):
        raise InputError(
            f"{option} {path} would replace the runs that are read. Name another file."
        )
