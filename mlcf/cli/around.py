"""The commands around a run: `init`, `check`, `status`, `harmless`, `archive` and `refit`."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from mlcf.cli.run import add_campaign, add_json, print_result
from mlcf.core.errors import CampaignError, InputError

_STARTER = Path(__file__).with_name("starter")
# Another machine's arithmetic may move an estimate by this share of its standard error.
_SAME_SHIFT = 0.01


def register(subparsers: Any) -> None:
    def add(name: str, handler: Any, about: str) -> argparse.ArgumentParser:
        parser = subparsers.add_parser(name, help=about, description=about)
        parser.set_defaults(handler=handler)
        return parser

    parser = add("init", _init, "write a small campaign that works as it stands")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER")
    add_campaign(add("check", _check, "try one point at each level, and forecast the cost"))
    add_campaign(add("status", _status, "show the runs done, failed and left"))
    add_campaign(add("harmless", _harmless, "declare that the simulator's edit changes no result"))
    add_campaign(add("archive", _archive, "write the source, runs and results into one file"))
    parser = add("refit", _refit, "check an archive, and fit its runs again")
    parser.add_argument("archive", type=Path, metavar="ARCHIVE.zip")
    add_json(parser)


def _init(args: argparse.Namespace) -> None:
    names = ("campaign.yaml", "simulator.py")
    if taken := [path for name in names if (path := args.folder / name).exists()]:
        raise InputError(f"{taken[0]} exists. Name a new folder, as in `mlcf init example`.")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (args.folder / name).write_bytes((_STARTER / name).read_bytes())
    campaign = args.folder / names[0]
    print(f"Wrote {campaign} and {args.folder / names[1]}.")
    print(f"Next: mlcf run {shlex.quote(str(campaign))}")


def _check(args: argparse.Namespace) -> None:
    from mlcf.campaign.changes import notices
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.failures import describe
    from mlcf.campaign.snapshot import take_snapshot
    from mlcf.campaign.trial import try_levels
    from mlcf.cli.words import trial_text
    from mlcf.store.lock import locked

    snapshot = take_snapshot(find_campaign(args.campaign), "estimate")
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    with locked(snapshot.home):
        trial = try_levels(snapshot)
    if trial.reading.failures:
        raise CampaignError("\n".join(map(describe, trial.reading.failures)))
    print(trial_text(snapshot.campaign, trial))


def _status(args: argparse.Namespace) -> None:
    from mlcf.campaign.config.loading import campaign_name, find_campaign
    from mlcf.campaign.snapshot import home_of, read_snapshot, started
    from mlcf.cli.words import status_text

    home = home_of(campaign_name(args.campaign))
    if not started(home):
        print(f"{find_campaign(args.campaign).stem} has not been started in this folder.")
    for kind in started(home):
        print(status_text(read_snapshot(home, kind), args.campaign))


def _harmless(args: argparse.Namespace) -> None:
    from mlcf.campaign.config.loading import campaign_name, load_campaign
    from mlcf.campaign.identity import Versions, current_version
    from mlcf.campaign.snapshot import home_of
    from mlcf.store.lock import locked

    version = current_version(load_campaign(args.campaign, need="simulator"))
    home = home_of(campaign_name(args.campaign))
    with locked(home):
        edited = Versions(home / "runs").declare_harmless(version)
    print(f"The edit of {edited} is declared harmless. The runs from before it count again.")


def _archive(args: argparse.Namespace) -> None:
    from mlcf.campaign.archive import write_archive
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.snapshot import RESULTS, home_of
    from mlcf.store.lock import locked

    source = find_campaign(args.campaign)
    output = RESULTS / f"{source.stem}_archive.zip"
    with locked(home_of(source.stem)):
        write_archive(home_of(source.stem), output, source)
    print(f"Archive: {output}")


def _refit(args: argparse.Namespace) -> None:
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
