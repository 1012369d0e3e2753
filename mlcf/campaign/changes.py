"""What has changed in a campaign since it was last started."""

from __future__ import annotations

from pathlib import Path

from mlcf.campaign.config import convert
from mlcf.campaign.config.input_kinds import input_kind
from mlcf.campaign.config.loading import load_campaign
from mlcf.campaign.identity import Versions
from mlcf.campaign.snapshot import Snapshot, read_snapshot, results_of, take_snapshot


def has_changed(stored: Snapshot, source: Path) -> bool:
    """Whether this campaign file, or a file that it names, would now give another result."""
    replicates = last_replicates(stored, source) if stored.kind == "study" else None
    now = take_snapshot(source, stored.kind, replicates, results_of(stored.home))
    # A UM-Bridge server takes its inputs by position.
    reordered = now.simulator.umbridge is not None and now.layout.columns != stored.layout.columns
    return reordered or now.identity != stored.identity


def last_replicates(stored: Snapshot, source: Path) -> int:
    """Those that the study last ran with, unless its file has been given others since."""
    stated = load_campaign(source, need="study").study.replicates
    return stored.campaign.study.replicates if stated == stored.replicates else stated


def notices(snapshot: Snapshot) -> list[str]:
    """What the user should know at this start, while there is time to stop it."""
    doubts = [f"Warning: {doubt}" for doubt in input_kind(snapshot.campaign).warnings()]
    return [*doubts, *_why_new_runs(snapshot)]


def _why_new_runs(snapshot: Snapshot) -> list[str]:
    if snapshot.edited and not Versions(snapshot.home / "runs").has_seen(snapshot.version):
        return [
            f"The simulator was edited ({snapshot.edited}), so it is run again. The earlier runs"
            " are kept. If the edit changes no result, stop and declare that with `mlcf harmless`."
        ]
    if snapshot.kind == "study" or not snapshot.path.is_file():
        return []
    last, method = read_snapshot(snapshot.home, snapshot.kind), snapshot.campaign.estimator.method
    if last.stream != snapshot.stream:
        return ["The inputs or the seed changed, so new runs are made. The earlier runs are kept."]
    if method in convert.AVERAGING and convert.rule(last.campaign) == "adaptive":
        return [
            f"The method {method} cannot use the runs at chosen points. They are kept, and new"
            " runs are made in their place."
        ]
    return []
