"""One batch of a round's runs."""

from __future__ import annotations

from pathlib import Path

from mlcf.campaign.paths import RoundFiles, epoch
from mlcf.campaign.runs.failures import Watch
from mlcf.campaign.runs.reuse import making_runs
from mlcf.campaign.runs.runner import open_runner
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, read_snapshot
from mlcf.core.errors import CampaignError
from mlcf.store.files import write_json
from mlcf.store.ledger import read_ledgers
from mlcf.store.lock import in_turn


def batch(home: Path, output: Path, number: str) -> None:
    snapshot = read_snapshot(home, "estimate")
    if epoch(snapshot) != output.parents[1]:
        raise CampaignError("The campaign has been changed and started again since this job.")
    with in_turn(snapshot.batches_lock, shared=True), in_turn(output.with_suffix(".lock")):
        ledgers, about = read_ledgers(RoundFiles(output.parent).drawn, only=number)
        own, reused = f"{about['prefix']}-{number}", f"{about['prefix']}-reused"
        with (
            making_runs(snapshot, MAIN, reused),
            open_runner(RunStore(snapshot, MAIN, own, reused), own) as runner,
        ):
            runner.run(ledgers[number], Watch(snapshot, about["planned"], about["succeeded"]))
        write_json(output, {"runs": ledgers[number].wanted.sum(axis=0).tolist()})
