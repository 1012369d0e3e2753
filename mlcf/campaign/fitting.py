"""A finished campaign's result, for the workflow and for `mlcf.run`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.dataset import Record, fit_runs
from mlcf.campaign.runs.stored import Reading
from mlcf.campaign.snapshot import MAIN, Snapshot
from mlcf.campaign.state import State
from mlcf.campaign.streams import Chains, source
from mlcf.core.errors import Diagnostic
from mlcf.inputs.stan.chains import diagnose
from mlcf.planning.goal import ROUNDING, Goal, spent
from mlcf.statistics.result import Result

_MISSED = {
    "unconfirmed": Diagnostic(
        "unconfirmed",
        "The interval is within the tolerance, but the budget ended before randomly"
        " drawn points could confirm it. Raise `budget` to go on.",
    ),
    "budget": Diagnostic(
        "tolerance-not-met",
        "The tolerance is not met, as the budget came first. Raise `budget` to go on.",
    ),
    "unreachable": Diagnostic(
        "tolerance-not-met",
        "The tolerance is not met, and is out of reach. Loosen it, or state a `budget`"
        " to go as far as that allows.",
    ),
}


def fit_campaign(
    snapshot: Snapshot, state: State, reading: Reading, plan: Mapping[str, Any]
) -> tuple[Result, xr.Dataset]:
    """`plan` is the one that said stop."""
    campaign = snapshot.campaign
    goal = reading.goal(campaign)
    chains = Chains(snapshot, MAIN).behind(reading.runs.points)
    history, cost = list(state.history), _cost(reading, goal)
    if len(snapshot.simulators) > 1 and snapshot.simulator.function is None:
        history.append("An edit of the simulator was declared harmless, so earlier runs are used.")
    if goal.budget and not goal.measured and cost > goal.budget * (1 + ROUNDING):
        history.append("Earlier runs had cost more than the present budget. All are used.")
    missed = bool(goal.has_tolerance or campaign.steering) and plan["stop"] != "tolerance"
    unconfirmed = plan.get("unconfirmed", False)
    why = "unconfirmed" if unconfirmed else plan["stop"]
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
        warnings=reading.warnings + ([plan.get("advice") or _MISSED[why]] if missed else []),
        fingerprint=snapshot.version.simulator,
    )
    inputs = source(snapshot, MAIN)
    result, dataset = fit_runs(
        campaign,
        reading.runs,
        reading.outputs,
        name=snapshot.name,
        inputs=inputs,
        record=record,
        curves=reading.curves,
    )
    about = {"identity": snapshot.identity} | ({"unconfirmed": 1} if unconfirmed else {})
    return result, dataset.assign_attrs(about)


def _cost(reading: Reading, goal: Goal) -> float:
    """A repeated draw is not run again, and so costs only what a draw does."""
    if goal.costs is None:
        return float(np.nansum(reading.seconds))
    idle = len(reading.runs) - reading.points_run
    return min(float(reading.made @ goal.costs) + idle * goal.draw_cost, spent(reading.runs, goal))
