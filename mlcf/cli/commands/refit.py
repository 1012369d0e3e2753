"""`mlcf refit`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from mlcf.cli.arguments import add_json
from mlcf.cli.printing import print_result
from mlcf.core.errors import CampaignError

ABOUT = "check an archive, and fit its runs again"
# Another machine's arithmetic may move an estimate by this share of its standard error.
_SAME_SHIFT = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", type=Path, metavar="ARCHIVE.zip")
    add_json(parser)


def main(args: argparse.Namespace) -> None:
    from mlcf.campaign.netcdf import write_dataset
    from mlcf.campaign.refit import refit
    from mlcf.campaign.snapshot import RESULTS, result_path

    for fit in refit(args.archive):
        path = RESULTS / "refit" / result_path(fit.name, fit.kind).name
        write_dataset(fit.again, path)
        if fit.kind == "estimate" or not args.json:
            print_result(fit.again, args.json)
        sys.stdout.flush()
        if fit.shift > _SAME_SHIFT:
            raise CampaignError(
                f"The refit, in {path}, differs from the archived result by {fit.shift:.2g}"
                f" standard errors. For the same numbers, install {fit.archived.attrs['versions']}."
            )
        same = "has the archived numbers" if fit.shift == 0 else "differs only by rounding"
        print(f"\nThe archive is whole, and the refit {same}.\nResult: {path}", file=sys.stderr)
