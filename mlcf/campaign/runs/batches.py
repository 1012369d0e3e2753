"""How a round's runs are shared among jobs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlcf.campaign.config.keys import Resources
from mlcf.core.runs import Floats, Integers

MOST_JOBS = 128
# A job should be worth its start, and should fit in a scheduler's short queue.
_SHORT_SECONDS, _LONG_SECONDS = 1.0, 3600.0
# From this length on there are two jobs for each slot, so that a slow one holds up less.
_SPLIT_SECONDS = 300.0
_START_MINUTES = 5
_MARGIN_ON_STATED, _MARGIN_ON_MEASURED = 1.25, 3.0


def plan_batches(
    runs: Integers,
    seconds: Floats,
    resources: Sequence[Resources],
    slots: int,
    *,
    timed: bool = False,
) -> list[dict[str, Any]]:
    """Each job's runs at each level, and what it asks of the scheduler.

    `seconds` is NaN at a level that has not been measured. Levels with different threads or memory
    never share a job. With `timed`, the runs' seconds will be the costs.
    """
    needs = [(it.threads, it.mem_mb) for it in resources]
    stated = np.array([60 * (it.minutes or np.nan) for it in resources])
    expected = np.where(np.isnan(seconds), stated, seconds)
    kinds = [np.where([it == need for it in needs], runs, 0) for need in dict.fromkeys(needs)]
    kinds = [own for own in kinds if own.any()]
    shares = [
        share
        for own in reversed(kinds)
        for share in _shares(own, expected, slots, MOST_JOBS // len(kinds), timed)
    ]
    return [{"runs": it.tolist(), **job_resources(it, seconds, resources)} for it in shares]


def job_resources(
    runs: Integers, seconds: Floats, resources: Sequence[Resources]
) -> dict[str, Any]:
    """`runtime` is in minutes. It and `mem_mb` are None where nothing is known."""
    levels = np.flatnonzero(runs).tolist()
    stated = np.array([_MARGIN_ON_STATED * (it.minutes or np.nan) for it in resources])
    each = np.where(np.isnan(stated), _MARGIN_ON_MEASURED * seconds / 60, stated)
    minutes = float(runs[levels] @ each[levels])
    return {
        "threads": max(resources[level].threads for level in levels),
        "mem_mb": max(resources[level].mem_mb or 0 for level in levels) or None,
        "runtime": None if math.isnan(minutes) else _START_MINUTES + math.ceil(minutes),
    }


def deal(todo: Integers, planned: Sequence[int]) -> list[Integers]:
    """One level's rows, in proportion to the runs that each job was planned to make there."""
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
