"""What has changed in a campaign since it was last started."""

from __future__ import annotations

from pathlib import Path

from mlcf.campaign import parts
from mlcf.campaign.identity import Versions
from mlcf.campaign.loading import load_campaign, with_replicates
from mlcf.campaign.snapshot import Snapshot, read_snapshot, take_snapshot


def has_changed(stored: Snapshot, source: Path) -> bool:
    """Whether this campaign file, or a file that it names, would now give another result."""
    campaign = load_campaign(source, need=stored.kind)
    if stored.kind == "study":
        campaign = with_replicates(campaign, stored.campaign.study.replicates)
    return take_snapshot(source, campaign, stored.kind).identity != stored.identity


def notices(snapshot: Snapshot) -> list[str]:
    """Why this start makes new runs in place of earlier ones, while there is time to stop it."""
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
    if method in parts.AVERAGING and parts.rule(last.campaign) == "adaptive":
        return [
            f"The method {method} cannot use the runs at chosen points. They are kept, and new"
            " runs are made in their place."
        ]
    return []
