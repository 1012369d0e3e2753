"""`mlcf status`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from mlcf.cli.arguments import add_campaign
from mlcf.core.errors import InputError

if TYPE_CHECKING:
    from mlcf.campaign.snapshot import Snapshot

ABOUT = "show the runs done, failed and left"
_FAILURES_SHOWN = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_campaign(parser)


def main(args: argparse.Namespace) -> None:
    from mlcf.campaign.config.loading import campaign_name, find_campaign
    from mlcf.campaign.snapshot import home_of, read_snapshot, started

    home = home_of(campaign_name(args.campaign))
    if not started(home):
        print(f"{find_campaign(args.campaign).stem} has not been started in this folder.")
    for kind in started(home):
        print(_status_text(read_snapshot(home, kind), args.campaign))


def _status_text(snapshot: Snapshot, given: str) -> str:
    from mlcf.campaign.runs.failures import describe
    from mlcf.campaign.runs.progress import fitted_replicates, status
    from mlcf.campaign.snapshot import result_path
    from mlcf.results.summary import aligned
    from mlcf.store.lock import holder

    found, result = status(snapshot), result_path(snapshot.name, snapshot.kind)
    if running := holder(snapshot.home):
        state = f"is running, {running}"
    elif _changed(snapshot, given):
        state = "has been changed since it last ran. Run it again to bring it up to date"
    elif found.stopped:
        state = "was stopped by failed runs"
    elif result.is_file() and result.stat().st_mtime >= snapshot.path.stat().st_mtime:
        state = f"is finished: {result}"
    else:
        state = "is not finished, and not running. The command that started it goes on from here"
    lines = [f"The {'study' if snapshot.kind == 'study' else 'campaign'} {snapshot.name} {state}."]
    if snapshot.kind == "study":
        count = snapshot.campaign.study.replicates
        lines.append(f"{fitted_replicates(snapshot)} of {count} replicates are fitted.")
    rows = [["level", *map(str, range(len(found.done))), "all"]]
    for name, counts in {"done": found.done, "failed": found.failed, "left": found.left}.items():
        rows.append([name, *(f"{it:,}" for it in (*counts, counts.sum()))])
    failures = [found.stopped] if found.stopped else map(describe, found.failures[:_FAILURES_SHOWN])
    return "\n\n".join(["\n".join(lines), "\n".join(aligned(rows)), *failures])


def _changed(snapshot: Snapshot, given: str) -> bool:
    """The status needs neither the campaign file nor the simulator to be there."""
    from mlcf.campaign.config.loading import find_campaign
    from mlcf.campaign.snapshot import has_changed

    try:
        return has_changed(snapshot, find_campaign(given))
    except InputError:
        return False
