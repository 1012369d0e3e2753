"""`mlcf show`."""

from __future__ import annotations

import argparse
from pathlib import Path

from mlcf.cli.arguments import add_json
from mlcf.cli.printing import show_result

ABOUT = "print a result file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="FILE.nc", help="an estimate or a study")
    add_json(parser)


def main(args: argparse.Namespace) -> None:
    show_result(args.result, args.json)
