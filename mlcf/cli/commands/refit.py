"""`mlcf refit`."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from mlcf.cli.arguments import add_json
from mlcf.cli.printing import print_result
from mlcf.core.errors import CampaignError, pointer

if TYPE_CHECKING:
    from mlcf.campaign.refit import Refit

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
    from mlcf.results.summary import paragraphs

    for fit in refit(args.archive):
        path = RESULTS / "refit" / result_path(fit.name, fit.kind).name
        write_dataset(fit.again, path)
        if fit.kind == "estimate" or not args.json:
            print_result(fit.again, args.json)
        sys.stdout.flush()
        print(f"\n{paragraphs(_verdict(fit, path))}\nResult: {path}", file=sys.stderr)


def _verdict(fit: Refit, path: Path) -> list[str]:
    if fit.shift <= _SAME_SHIFT:
        same = "has the archived numbers" if fit.shift == 0 else "differs only by rounding"
        return [f"The archive is whole, and the refit {same}."]
    versions = json.loads(fit.archived.attrs["versions"])
    remedy = "For the archived numbers, install " + ", ".join(map(" ".join, versions.items())) + "."
    if fit.same_code:
        raise CampaignError(
            f"The refit, in {path}, differs from the archived result by {fit.shift:.2g} standard"
            f" errors, though mlcf's estimators are the same. {remedy}"
        )
    agreement = "Every new interval overlaps the archived one."
    if fit.disagreements:
        agreement = (
            f"Warning: {fit.disagreements} of the {fit.again['estimate'].size} new intervals do not"
            " overlap the archived ones. More runs would show which is right." + pointer("refit")
        )
    return [
        "The archive is whole. mlcf's estimators have changed since it was made, so the same runs"
        " now give other numbers. The largest change of an estimate or of its standard error is"
        f" {fit.shift:.2g} archived standard errors.",
        agreement,
        remedy,
    ]
