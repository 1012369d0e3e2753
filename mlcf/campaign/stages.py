"""The workflow's rules start these stages, each with the campaign's folder and its output file.

A stage imports its slow libraries itself, so that a job that only makes runs starts quickly.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import json
import math
import os
import sys
import time
import traceback
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.campaign import streams
from mlcf.campaign.paths import RoundFiles, epoch
from mlcf.campaign.runs.runner import Watch, making_runs, open_runner
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snakemake.job import GARBAGE_THRESHOLD, on_interrupt
from mlcf.campaign.snakemake.messages import explained, marked
from mlcf.campaign.snapshot import MAIN, Snapshot, read_snapshot
from mlcf.campaign.state import commit, current_state, read_state, write_state
from mlcf.config.keys import Resources
from mlcf.core.errors import CampaignError, MlcfError
from mlcf.core.runs import Floats, Integers
from mlcf.store.files import (
    Ledger,
    read_ledgers,
    read_plan,
    write_json,
    write_ledgers,
    write_plan,
    write_whole,
)
from mlcf.store.lock import in_turn

if TYPE_CHECKING:
    import xarray as xr

MOST_JOBS = 128
# A job should be worth its start, and should fit in a scheduler's short queue.
_SHORT_SECONDS, _LONG_SECONDS = 1.0, 3600.0
# From this length on there are two jobs for each slot, so that a slow one holds up less.
_SPLIT_SECONDS = 300.0
_START_MINUTES = 5
_MARGIN_ON_STATED, _MARGIN_ON_MEASURED = 1.25, 3.0


def sample(home: Path, output: Path, replicate: str, number: str) -> None:
    """Sample one chain of a posterior."""
    snapshot = read_snapshot(home, "estimate" if replicate == MAIN else "study")
    streams.sample(snapshot, replicate, int(number))


def plan(home: Path, output: Path) -> None:
    """Decide the next round from the runs so far, and share its runs among batches."""
    from mlcf.campaign.rounds import step

    snapshot = read_snapshot(home, "estimate")
    with in_turn(snapshot.batches_lock), making_runs(snapshot, MAIN):
        store = RunStore(snapshot, MAIN)
        state = current_state(store)
    state, reading, content = step(store, state)
    del store
    goal, seconds = reading.goal(snapshot.campaign), reading.mean_seconds
    content |= {
        "runs_so_far": reading.made,
        "failed_so_far": reading.failed,
        "budget": goal.budget,
        "costs": goal.costs,
        "costs_are": "measured seconds" if goal.measured else "stated",
        "measured_seconds": [None if np.isnan(it) else float(f"{it:.4g}") for it in seconds],
    }
    if "stop" in content:
        commit(state, snapshot)
    else:
        slots = int(os.environ.get("MLCF_SLOTS", "1"))
        content["batches"] = plan_batches(
            content["new_runs"], seconds, snapshot.resources, slots, timed=goal.measured
        )
    write_state(RoundFiles(output.parent).planned, state)
    write_plan(output, content)


def draw(home: Path, output: Path) -> None:
    """Deal the round's runs to its batches."""
    snapshot, files = read_snapshot(home, "estimate"), RoundFiles(output.parent)
    plan, state = read_plan(files.plan), read_state(files.planned)
    commit(state, snapshot)

    ledger, store = state.applied(snapshot), RunStore(snapshot, MAIN)
    todo = store.todo(ledger)
    shares = np.array([batch["runs"] for batch in plan["batches"]])
    job = np.full(todo.shape, -1)
    for level, planned in enumerate(shares.T):
        for number, rows in enumerate(deal(np.flatnonzero(todo[:, level]), planned)):
            job[rows, level] = number
    batches = {}
    for number in range(len(shares)):
        own = Ledger(ledger.points, job == number)
        batches[str(number)] = own[np.flatnonzero(own.wanted.any(axis=1))]
    failed = np.array(plan["failed_so_far"])
    about = {
        "prefix": uuid.uuid4().hex[:8],
        "todo": int(todo.sum()),
        "planned": ledger.wanted.sum(axis=0).tolist(),
        "succeeded": (plan["runs_so_far"] - failed).tolist(),
    }
    write_ledgers(output, batches, about)


def simulate(home: Path, output: Path, number: str) -> None:
    """Make one batch of the round's runs."""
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


def fit(home: Path, output: Path, last_plan: str) -> None:
    """Fit the estimator to the runs of the last round."""
    from mlcf.results.netcdf import write_dataset

    last = RoundFiles(Path(last_plan).parent)
    write_dataset(fitted(read_snapshot(home, "estimate"), last), output)


def fitted(snapshot: Snapshot, last: RoundFiles) -> xr.Dataset:
    """Return the result of a campaign that ended with this round."""
    from mlcf.campaign.fitting import fit_campaign

    state = read_state(last.planned)
    reading = RunStore(snapshot, MAIN).read_whole(state.applied(snapshot))
    dataset = fit_campaign(snapshot, state, reading, read_plan(last.plan)).dataset
    return dataset.assign_attrs(last_round=last.folder.relative_to(snapshot.home).as_posix())


def result(home: Path, output: Path, fit: str) -> None:
    """Put the fit where users look for it, and write its report and its fields' meshes."""
    from mlcf.results.curves import write_meshes
    from mlcf.results.netcdf import read_dataset
    from mlcf.results.page import report_page

    page = report_page(dataset := read_dataset(Path(fit)))
    write_meshes(dataset, output.with_name(home.name))
    write_whole(output.with_name(f"{home.name}_report.html"), page.encode())
    write_whole(output, Path(fit).read_bytes())


def study_result(home: Path, output: Path, look: str) -> None:
    """Gather a study's replicates, and draw their errors."""
    from mlcf.campaign.study.stages import gather
    from mlcf.results.figures import errors_figure, save
    from mlcf.results.netcdf import read_dataset

    gather(home, output)
    drawn = errors_figure(read_dataset(output), **json.loads(look))
    save(drawn, output.with_suffix(".png"), output.with_suffix(".pdf"))


def archive(home: Path, output: Path) -> None:
    """Pack the campaign into one file."""
    from mlcf.campaign.archive import write_archive

    write_archive(home, output)


def plan_batches(
    runs: Integers,
    seconds: Floats,
    resources: Sequence[Resources],
    slots: int,
    *,
    timed: bool = False,
) -> list[dict[str, Any]]:
    """Decide each job's runs at each level, and what it asks of the scheduler.

    `seconds` is NaN at a level that has not been measured. Levels with different threads or memory
    never share a job. With `timed`, the runs' seconds will be the costs.
    """
    needs = [(level.threads, level.mem_mb) for level in resources]
    stated = np.array([60 * (level.minutes or np.nan) for level in resources])
    expected = np.where(np.isnan(seconds), stated, seconds)
    kinds = [np.where([own == need for own in needs], runs, 0) for need in dict.fromkeys(needs)]
    kinds = [own for own in kinds if own.any()]
    shares = [
        share
        for own in reversed(kinds)
        for share in _shares(own, expected, slots, MOST_JOBS // len(kinds), timed)
    ]
    return [
        {"runs": share.tolist(), **job_resources(share, seconds, resources)} for share in shares
    ]


def job_resources(
    runs: Integers, seconds: Floats, resources: Sequence[Resources]
) -> dict[str, Any]:
    """`runtime` is in minutes. It and `mem_mb` are None where nothing is known."""
    levels = np.flatnonzero(runs).tolist()
    stated = np.array([_MARGIN_ON_STATED * (level.minutes or np.nan) for level in resources])
    each = np.where(np.isnan(stated), _MARGIN_ON_MEASURED * seconds / 60, stated)
    minutes = float(runs[levels] @ each[levels])
    return {
        "threads": max(resources[level].threads for level in levels),
        "mem_mb": max(resources[level].mem_mb or 0 for level in levels) or None,
        "runtime": None if math.isnan(minutes) else _START_MINUTES + math.ceil(minutes),
    }


def deal(todo: Integers, planned: Sequence[int]) -> list[Integers]:
    """Split one level's rows in proportion to the runs that each job was planned to make."""
    ends = np.cumsum(planned)
    return np.split(todo, ends[:-1] * len(todo) // max(ends[-1], 1))


def _shares(runs: Integers, seconds: Floats, slots: int, most: int, timed: bool) -> list[Integers]:
    # A job's first run at a level may include set-up, so a level is first measured in pairs.
    fewest = np.where(timed & np.isnan(seconds), 2, 1)
    total = float(runs[runs > 0] @ seconds[runs > 0])
    if math.isnan(total):
        count, seconds = slots, np.exp2(2 * np.arange(len(runs), dtype=float))
    else:
        count = min(
            math.ceil(total / _SHORT_SECONDS), slots * (1 + (total > slots * _SPLIT_SECONDS))
        )
        count = max(
            count, slots * math.ceil(total / _LONG_SECONDS / slots) * (total > _LONG_SECONDS)
        )
    shares = np.zeros((max(1, min(count, most, int(runs.sum()))), len(runs)), dtype=np.int64)
    loads = np.zeros(len(shares))
    # The longest runs first, each handful to the job with the least to do.
    for level in sorted(np.flatnonzero(runs), key=lambda level: -seconds[level]):
        handful = max(fewest[level], runs[level] // (50 * len(shares)))
        for start in range(0, runs[level], handful):
            job, size = np.argmin(loads), min(handful, runs[level] - start)
            shares[job, level] += size
            loads[job] += size * max(seconds[level], 1e-9)
    return [share for share in shares if share.any()] or [shares[0]]


def load_stage(stage: str) -> Callable[..., None]:
    """Return the function of this name under `mlcf.campaign`, such as `stages.fit`."""
    module, function = stage.rsplit(".", 1)
    return getattr(importlib.import_module(f"mlcf.campaign.{module}"), function)


def run_stage(log: str, stage: str, name: str, output: str, *arguments: str) -> int:
    """Run one stage in this process, write its log, and return the job's exit status."""
    on_interrupt(_leave)
    began, details = time.perf_counter(), ""
    try:
        load_stage(stage)(_home(Path(log), name), Path(output), *arguments)
    except (MlcfError, OSError, MemoryError) as error:
        problem = explained(error)
    except Exception as error:
        details = traceback.format_exc()
        problem = CampaignError(
            f"A fault in mlcf stopped the stage {stage}: {error!r}. Every finished run is kept."
            f" Please report it, with {log}."
        )
    else:
        wall, cpu = time.perf_counter() - began, time.process_time()
        _write(log, f"{stage} took {wall:.2f} s, and {cpu:.2f} s of processor time.\n")
        return 0
    _write(log, details + marked(problem))
    with contextlib.suppress(OSError):
        sys.stderr.write(marked(problem))
    return problem.exit_status


def _home(log: Path, name: str) -> Path:
    """Find the campaign's folder, to which an importing workflow may have given a prefix."""
    return next(folder for folder in log.parents if folder.parts[-2:] == ("campaigns", name))


def _leave(number: int) -> None:
    """A second signal must not cut short the ending of the simulator's processes."""
    on_interrupt(lambda _: None)
    sys.exit(128 + number)


def _write(log: str, text: str) -> None:
    with contextlib.suppress(OSError):
        Path(log).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    gc.set_threshold(GARBAGE_THRESHOLD)
    status = run_stage(*sys.argv[1:])
    gc.freeze()
    sys.exit(status)
