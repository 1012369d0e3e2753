"""A campaign's next round: what the runs so far say, and which to make now."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign import streams
from mlcf.campaign.batches import plan_batches
from mlcf.campaign.config import convert
from mlcf.campaign.failures import check_failures
from mlcf.campaign.paths import RoundFiles
from mlcf.campaign.replicate import Reading, Shard
from mlcf.campaign.snapshot import MAIN, Snapshot, read_snapshot
from mlcf.campaign.state import State, commit, current_state, write_state
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.planning.adaptive import Round, plan_round
from mlcf.planning.allocation import term_runs
from mlcf.planning.fixed import Growth, Rule, plan_growth
from mlcf.planning.goal import FEWEST_RUNS, Goal, spent
from mlcf.store.files import write_plan
from mlcf.store.lock import in_turn

Plan = dict[str, Any]


def plan(home: Path, output: Path) -> None:
    snapshot = read_snapshot(home, "estimate")
    with in_turn(snapshot.batches_lock):
        shard = Shard(snapshot, MAIN)
    state = current_state(shard)
    ledger = state.applied(snapshot)
    reading, unfinished = shard.read(ledger), shard.todo(ledger).sum(axis=0)
    del shard
    if unfinished.any():
        content: Plan = {"decision": "Finish the runs planned before.", "new_runs": unfinished}
    else:
        check_failures(snapshot, reading, final=False)
        state, content = next_round(snapshot, state, reading)
    state = replace(state, serial=state.serial + 1)
    goal = reading.goal(snapshot.campaign)
    content |= {
        "runs_so_far": reading.made,
        "failed_so_far": reading.failed,
        "budget": goal.budget,
        "costs": goal.costs,
        "costs_are": "measured seconds" if goal.measured else "stated",
        "measured_seconds": _known(reading.mean_seconds),
    }
    if "stop" in content:
        check_failures(snapshot, reading, final=True)
        _check_finest(reading, goal)
        commit(state, snapshot)
    else:
        slots = int(os.environ.get("MLCF_SLOTS", "1"))
        runs, seconds = content["new_runs"], reading.mean_seconds
        content["batches"] = plan_batches(runs, seconds, snapshot.resources, slots)
    write_state(RoundFiles(output.parent).planned, state)
    write_plan(output, content)


def next_round(snapshot: Snapshot, state: State, reading: Reading) -> tuple[State, Plan]:
    """An adaptive round's points are in the new state. A fixed rule's are still to be drawn."""
    campaign, runs = snapshot.campaign, reading.runs
    goal, options = reading.goal(campaign), campaign.estimator.options()
    source = streams.source(snapshot, MAIN)
    step: Round | Growth
    if (name := convert.rule(campaign)) == "adaptive":
        if not len(runs):
            runs = replace(runs, points=source.no_points())
        step = plan_round(runs, goal, source, state.number, **options)
        state = state.extended(snapshot, step.points, step.wanted)
        content: Plan = {"new_runs": step.wanted.sum(axis=0)}
    else:
        pilot, dimension = convert.pilot_sizes(campaign), runs.points.x.shape[1]
        rule = Rule(name, pilot, campaign.plan.smoothness, dimension)
        step = plan_growth(runs, goal, rule, source.inputs, state.number, **options)
        content = {"new_points": step.more, "new_runs": term_runs(step.more)}
        if step.statistics:
            content["term_variances"] = _by_output(reading, step.statistics.variances.T)
            content["term_norms"] = _by_output(reading, step.statistics.norms.T)
    if step.mean is not None and step.half_width is not None:
        cost = spent(runs, goal)
        earlier = [it for it in state.rounds if it[0] < cost]
        state = replace(
            state, rounds=[*earlier, (cost, step.mean.tolist(), step.half_width.tolist())]
        )
        content["estimate_so_far"] = _by_output(reading, step.mean)
        content["half_width_so_far"] = _by_output(reading, step.half_width)
    decided = {"decision": step.reason, "stop": step.stop, "forecast": step.forecast, "rule": name}
    content = {key: value for key, value in decided.items() if value is not None} | content
    return replace(state, number=state.number + 1), content


def _check_finest(reading: Reading, goal: Goal) -> None:
    """The mean of a coarser level is no answer."""
    if not reading.made[-1]:
        cost = spent(reading.runs, goal)
        enough = cost + FEWEST_RUNS * sum(goal.costs or [np.nan])
        raise InputError(
            "`budget` is used up by the runs so far, and the finest level has none yet. Raise it"
            + (f", to {enough:.4g} or more." if np.isfinite(enough) else ".")
        )


def _by_output(reading: Reading, values: Floats) -> dict[str, Any]:
    return dict(zip(reading.outputs, values, strict=True))


def _known(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.4g}") for value in values]
