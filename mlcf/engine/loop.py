"""A campaign's rounds, one after another in this process."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

from mlcf.campaign import paths
from mlcf.campaign.fitting import fit_campaign
from mlcf.campaign.rounds import step
from mlcf.campaign.runs.runner import Recorder, Runner, making_runs
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot
from mlcf.campaign.state import commit, current_state
from mlcf.core.errors import explaining_full_disk
from mlcf.engine.pool import PoolRunner
from mlcf.engine.progress import ShownWatch, progress_bar
from mlcf.results.result import Result
from mlcf.simulators.processes import ending_with_this_process
from mlcf.store.lock import in_turn


@explaining_full_disk()
def run_campaign(
    snapshot: Snapshot,
    executor: Executor | None,
    *,
    keep: bool,
    progress: bool | None,
    warnings: Sequence[str],
) -> Result:
    """Run every round. With `keep`, the caller holds the lock, and all is stored as it happens."""
    # Batches that outlived a workflow may still be making runs.
    with in_turn(snapshot.batches_lock):
        paths.end_epoch(snapshot)
    with making_runs(snapshot, MAIN):
        store = RunStore(snapshot, MAIN)
        state = current_state(store)
        with (
            store.segment("python") as segment,
            _runner(Recorder(store, segment if keep else None), executor) as runner,
            ending_with_this_process(runner.stop if isinstance(runner, PoolRunner) else list),
            progress_bar(shown=progress) as bar,
        ):
            while True:
                state, reading, plan = step(store, state)
                if keep:
                    commit(state, snapshot)
                if "stop" in plan:
                    break
                ledger = state.applied(snapshot)
                runner.run(ledger, ShownWatch(snapshot, ledger, reading, plan, bar))
    return fit_campaign(snapshot, state, reading, plan, warnings)


def _runner(recorder: Recorder, executor: Executor | None) -> Runner | PoolRunner:
    return Runner(recorder) if executor is None else PoolRunner(recorder, executor)
