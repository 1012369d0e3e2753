"""A round's runs, dealt to its batches."""

from __future__ import annotations

import uuid
from pathlib import Path

import numpy as np

from mlcf.campaign.paths import RoundFiles
from mlcf.campaign.runs.batches import deal
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, read_snapshot
from mlcf.campaign.state import commit, read_state
from mlcf.store.files import read_plan
from mlcf.store.ledger import Ledger, write_ledgers


def draw(home: Path, output: Path) -> None:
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
