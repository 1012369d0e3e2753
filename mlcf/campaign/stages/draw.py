"""A round's points, dealt to its batches."""

from __future__ import annotations

import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlcf.campaign import streams
from mlcf.campaign.batches import deal
from mlcf.campaign.config import convert
from mlcf.campaign.paths import RoundFiles
from mlcf.campaign.replicate import Shard
from mlcf.campaign.snapshot import MAIN, Snapshot, read_snapshot
from mlcf.campaign.state import State, commit, read_state
from mlcf.core.runs import Points
from mlcf.store.files import read_plan
from mlcf.store.ledger import Ledger, write_ledgers

# Keeps the streams of terms apart from those that the adaptive planner numbers from 0.
_FIRST_CHAIN = 1000


def draw(home: Path, output: Path) -> None:
    snapshot, files = read_snapshot(home, "estimate"), RoundFiles(output.parent)
    plan, state = read_plan(files.plan), read_state(files.planned)
    state = with_points(snapshot, state, plan.get("new_points", []))
    commit(state, snapshot)

    ledger, shard = state.applied(snapshot), Shard(snapshot, MAIN)
    todo = shard.todo(ledger)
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


def with_points(snapshot: Snapshot, state: State, more: list[int]) -> State:
    """Add to each term: first its points that lack a run, and then new ones."""
    levels = len(snapshot.levels)
    ledger = Ledger(state.ledger.points, state.ledger.wanted.copy())
    for term, count in enumerate(more):
        own = slice(max(term - 1, 0), term + 1)
        lacking = (ledger.points.term == term) & ~ledger.wanted[:, own].all(axis=1)
        rows = np.flatnonzero(lacking)
        rows = rows[np.argsort(~ledger.wanted[rows].any(axis=1), kind="stable")][:count]
        ledger.wanted[rows, own] = True
        if count > len(rows):
            new = _new_points(snapshot, ledger.points, term, count - len(rows))
            ledger = Ledger.join(ledger, Ledger.of_terms(new, levels))
    return replace(state, ledger=ledger)


def _new_points(snapshot: Snapshot, known: Points, term: int, count: int) -> Points:
    campaign = snapshot.campaign
    inputs, design = convert.distributions(campaign), campaign.plan.design
    if inputs is None:
        new = streams.source(snapshot, MAIN).following(known, count, campaign.seed)
        return replace(new, term=np.full(count, term))
    own = (known.term == term) & (known.design == design)
    if own.any() and design != "lhs":
        chain, start = int(known.chain[own][0]), int(known.draw[own].max()) + 1
    else:
        chain, start = max(int(known.chain.max(initial=0)) + 1, _FIRST_CHAIN), 0
    return streams.stated_points(inputs, design, snapshot.seed(MAIN), chain, term, start, count)
