"""The commands that start the workflow, `run` and `study`, and `show` for what they made."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlcf.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.campaign.snapshot import Kind

_PASSED_ON = "Options that are not listed here go to Snakemake. Give them after CAMPAIGN."


def register(subparsers: Any) -> None:
    about = "run a campaign, or go on with it, and print its estimate"
    parser = _add_launcher(subparsers, "run", about)
    add_json(parser)
    parser.set_defaults(handler=_launch, kind="estimate", replicates=None)

    about = "compare methods over budgets and replicates, against a reference"
    parser = _add_launcher(subparsers, "study", about)
    parser.add_argument("--replicates", metavar="N", help="in place of the campaign's")
    parser.set_defaults(handler=_launch, kind="study", json=False)

    about = "print a result file"
    parser = subparsers.add_parser("show", help=about, description=about)
    parser.add_argument("result", type=Path, metavar="FILE.nc", help="an estimate or a study")
    add_json(parser)
    parser.set_defaults(handler=lambda args: _show(args.result, args.json))


def add_campaign(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", metavar="CAMPAIGN", help="a YAML file, or a bundled name")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print an estimate as JSON")


def print_result(dataset: xr.Dataset, as_json: bool) -> None:
    from mlcf.results import summary

    if "replicate" not in dataset.dims:
        print(json.dumps(summary.as_json(dataset)) if as_json else summary.as_text(dataset))
        return
    if as_json:
        raise InputError("--json is for an estimate, and this is a study. Open it with xarray.")

    from mlcf.results.errors import errors_table

    print(errors_table(dataset))
    if warnings := summary.listed(dataset, "warnings"):
        print(summary.paragraphs([f"Warning: {warning}" for warning in warnings]))


def _add_launcher(subparsers: Any, name: str, about: str) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        name, help=about, description=about, epilog=_PASSED_ON, allow_abbrev=False
    )
    add_campaign(parser)
    parser.add_argument(
        "-c", "--cores", type=_cores, metavar="N", help="cores to use (default: all)"
    )
    parser.add_argument("--profile", metavar="NAME", help="a Snakemake profile, such as slurm")
    parser.set_defaults(snakemake=[])
    return parser


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"should be a whole number above 0, or all, not {text!r}")
    return text


def _launch(args: argparse.Namespace) -> int:
    from mlcf.campaign.changes import notices
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.snapshot import result_path, take_snapshot
    from mlcf.cli.launch import only_looks, run_workflow, snakemake_command

    kind: Kind = args.kind
    snapshot = take_snapshot(find_campaign(args.campaign), kind, args.replicates)
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    command = snakemake_command(snapshot, args.cores, args.profile, args.snakemake)
    if status := run_workflow(snapshot, command):
        return status
    if not only_looks(command):
        _show(result_path(snapshot.name, kind), args.json)
    return 0


def _show(path: Path, as_json: bool) -> None:
    from mlcf.campaign.netcdf import read_dataset

    dataset = read_dataset(path)
    print_result(dataset, as_json)
    sys.stdout.flush()
    report = path.with_name(path.name.replace("_estimate.nc", "_report.html"))
    files = {"Report": report, "Figure": path.with_suffix(".png")}
    lines = [f"{label}: {it}" for label, it in files.items() if it != path and it.is_file()]
    if report != path and report.is_file() and dataset["failed"].any():
        lines.append("The report and `mlcf status` show the failed runs' inputs and messages.")
    print("", f"Result: {path}", *lines, sep="\n", file=sys.stderr if as_json else sys.stdout)
