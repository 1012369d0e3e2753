"""A campaign's result, from the runs of its last round."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from mlcf.campaign.config import convert
from mlcf.campaign.dataset import Record, estimate_dataset
from mlcf.campaign.netcdf import write_dataset
from mlcf.campaign.paths import RoundFiles
from mlcf.campaign.runs.stored import Reading, RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot, read_snapshot
from mlcf.campaign.state import read_state
from mlcf.campaign.streams import Chains
from mlcf.inputs.stan.convergence import diagnose
from mlcf.planning.goal import ROUNDING, Goal, spent
from mlcf.store.files import read_plan

_MISSED = {
    "budget": "The tolerance is not met, as the budget came first. Raise `budget` to go on.",
    "unreachable": "The tolerance is not met, and is out of reach. Loosen it, or state a `budget`"
    " to go as far as that allows.",
}


def fit(home: Path, output: Path, last_plan: str) -> None:
    last = RoundFiles(Path(last_plan).parent)
    write_dataset(fitted(read_snapshot(home, "estimate"), last), output)


def fitted(snapshot: Snapshot, last: RoundFiles) -> xr.Dataset:
    campaign, plan, state = snapshot.campaign, read_plan(last.plan), read_state(last.planned)
    reading = RunStore(snapshot, MAIN).read_whole(state.applied(snapshot))
    goal = reading.goal(campaign)
    chains = Chains(snapshot, MAIN).behind(reading.runs.points) if campaign.posterior else []
    history, cost = list(state.history), _cost(reading, goal)
    if len(snapshot.simulators) > 1:
        history.append("An edit of the simulator was declared harmless, so earlier runs are used.")
    if goal.budget and not goal.measured and cost > goal.budget * (1 + ROUNDING):
        history.append("Earlier runs had cost more than the present budget. All are used.")
    missed = goal.has_tolerance and plan["stop"] != "tolerance"
    record = Record(
        costs=goal.costs,
        seconds=reading.mean_seconds.tolist(),
        run_counts=reading.made.tolist(),
        failed_counts=reading.failed.tolist(),
        cost=cost,
        sampling_seconds=sum(chain.seconds for chain in chains) if chains else None,
        sampler=diagnose(chains, snapshot.layout.columns) if chains else None,
        parameters=snapshot.layout.columns,
        stop=plan["stop"],
        forecast=plan.get("forecast"),
        rounds=[(so_far, np.array(mean), np.array(half)) for so_far, mean, half in state.rounds],
        failures=reading.failures,
        history=history,
        warnings=[_MISSED[plan["stop"]]] if missed else [],
        fingerprint=snapshot.version.simulator,
    )
    inputs = convert.distributions(campaign)
    dataset = estimate_dataset(
        campaign, reading.runs, reading.outputs, name=snapshot.name, inputs=inputs, record=record
    )
    folder = last.folder.relative_to(snapshot.home).as_posix()
    return dataset.assign_attrs(identity=snapshot.identity, last_round=folder)


def _cost(reading: Reading, goal: Goal) -> float:
    """A repeated draw is not run again, and so costs only what a draw does."""
    if goal.costs is None:
        return float(np.nansum(reading.seconds))
    idle = len(reading.runs) - reading.points_run
    return min(float(reading.made @ goal.costs) + idle * goal.draw_cost, spent(reading.runs, goal))
