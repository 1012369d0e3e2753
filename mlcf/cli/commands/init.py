"""`mlcf init`."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from mlcf.core.errors import InputError

ABOUT = "write a small campaign that works as it stands"
_STARTER = Path(__file__).parents[1] / "starter"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER")


def main(args: argparse.Namespace) -> None:
    names = ("campaign.yaml", "simulator.py")
    if taken := [path for name in names if (path := args.folder / name).exists()]:
        raise InputError(f"{taken[0]} exists. Name a new folder, as in `mlcf init example`.")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (args.folder / name).write_bytes((_STARTER / name).read_bytes())
    campaign = args.folder / names[0]
    print(f"Wrote {campaign} and {args.folder / names[1]}.")
    print(f"Next: mlcf run {shlex.quote(str(campaign))}")
