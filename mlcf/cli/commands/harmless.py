"""`mlcf harmless`."""

from __future__ import annotations

import argparse

from mlcf.cli.arguments import add_campaign

ABOUT = "declare that the simulator's edit changes no result"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)


def main(args: argparse.Namespace) -> None:
    from mlcf.campaign.config.loading import campaign_name, load_campaign
    from mlcf.campaign.identity import Versions, current_version
    from mlcf.campaign.snapshot import home_of
    from mlcf.store.lock import locked

    version = current_version(load_campaign(args.campaign, need="simulator"))
    home = home_of(campaign_name(args.campaign))
    with locked(home):
        edited = Versions(home / "runs").declare_harmless(version)
    print(f"The edit of {edited} is declared harmless. The runs from before it count again.")
