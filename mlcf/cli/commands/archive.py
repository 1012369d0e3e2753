"""`mlcf archive`."""

from __future__ import annotations

import argparse

from mlcf.cli.arguments import add_campaign

ABOUT = "write the source, runs and results into one file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)


def main(args: argparse.Namespace) -> None:
    from mlcf.campaign.archive import write_archive
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.snapshot import RESULTS, home_of
    from mlcf.store.lock import locked

    source = find_campaign(args.campaign)
    output = RESULTS / f"{source.stem}_archive.zip"
    with locked(home_of(source.stem)):
        write_archive(home_of(source.stem), output, source)
    print(f"Archive: {output}")
