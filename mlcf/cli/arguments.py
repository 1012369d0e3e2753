"""Arguments that several commands take."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Sequence
from pathlib import Path

from mlcf.core.errors import InputError


def add_campaign(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", metavar="CAMPAIGN", help="a YAML file, or a bundled name")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print an estimate as JSON")


def positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"should be a number above 0, not {text!r}")
    return number


def check_target(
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
