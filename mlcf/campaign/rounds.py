"""One step of a campaign, which the workflow and `mlcf.run` both repeat until it says stop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlcf.campaign import streams
from mlcf.campaign.runs.runner import check_failures
from mlcf.campaign.runs.stored import Reading, RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot
from mlcf.campaign.state import State
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.constants import FEWEST_RUNS
from mlcf.core.errors import InputError
from mlcf.core.runs import Points
from mlcf.designs.space import Designed
from mlcf.inputs.model import InputModel
from mlcf.planning.designs import DesignTarget
from mlcf.planning.fixed import FixedTarget, Rule
from mlcf.planning.goal import Goal, spent
from mlcf.planning.limit import LimitTarget
from mlcf.planning.mean import MeanTarget
from mlcf.planning.planner import Planner
from mlcf.planning.statistics import StatisticsTarget
from mlcf.planning.target import Target
from mlcf.results.calibrated import posterior_target
from mlcf.results.fitting import reduced_runs

# What `plan.yaml` says of a round. It has `stop` if the campaign ends.
Plan = dict[str, Any]


def step(store: RunStore, state: State) -> tuple[State, Reading, Plan]:
    """The state whose ledger wants the next runs, the runs so far, and the reasons."""
    snapshot = store.snapshot
    ledger = state.applied(snapshot)
    reading, unfinished = store.read(ledger), store.todo(ledger).sum(axis=0)
    if unfinished.any():
        plan: Plan = {"decision": "Finish the runs planned before.", "new_runs": unfinished}
    else:
        check_failures(snapshot, reading, final=False)
        state, plan = next_round(snapshot, state, reading)
    if "stop" in plan:
        check_failures(snapshot, reading, final=True)
        if not snapshot.campaign.limit:
            _check_finest(reading, reading.goal(snapshot.campaign))
    return replace(state, serial=state.serial + 1), reading, plan


def next_round(snapshot: Snapshot, state: State, reading: Reading) -> tuple[State, Plan]:
    """Ask the planner, and enter what it wants in the ledger."""
    goal = state.with_credit(reading.goal(snapshot.campaign), snapshot)
    campaign, source = snapshot.campaign, streams.source(snapshot, MAIN)
    reduced = reduced_runs(campaign, reading.runs, reading.outputs, reading.curves, source)
    goal = replace(goal, curves=reduced if reduced.curves else None)
    if reading.runs.succeeded.any():
        # A misspelt output shows now, before most of the runs are made.
        for request in campaign.requests:
            request.outputs(reduced.outputs)
    fixed = _fixed_rule(snapshot, state)
    planner = planner_for(campaign, goal, source, reduced.names, fixed, probe=True)
    planned = planner.step(reduced.runs, goal, state.number)
    state = state.extended(snapshot, planned.points, planned.wanted)

    def by_output(values: Any) -> dict[str, Any]:
        return dict(zip(reduced.shown, values, strict=False))

    decided = {"decision": planned.reason, "stop": planned.stop, "forecast": planned.forecast}
    decided |= {"advice": planned.advice, "unconfirmed": planned.unconfirmed or None}
    plan: Plan = {key: value for key, value in decided.items() if value is not None}
    plan |= {"rule": convert.rule(snapshot.campaign), "new_runs": planned.wanted.sum(axis=0)}
    plan |= {name: it if it.ndim == 1 else by_output(it) for name, it in planned.figures.items()}
    if planned.mean is not None and planned.half_width is not None:
        cost = spent(reading.runs, goal)
        earlier = [it for it in state.rounds if it[0] < cost]
        singles = slice(len(reduced.outputs))
        now = cost, planned.mean[singles].tolist(), planned.half_width[singles].tolist()
        state = replace(state, rounds=[*earlier, now])
        plan["estimate_so_far"] = by_output(planned.mean)
        plan["half_width_so_far"] = by_output(planned.half_width)
    # A stop is no round, so a finished campaign that is asked again gives the same answer.
    return replace(state, number=state.number + (not planned.stop)), plan


def planner_for(
    campaign: Campaign,
    goal: Goal,
    inputs: InputModel,
    outputs: Sequence[str] = (),
    fixed: FixedTarget | None = None,
    *,
    probe: bool = False,
) -> Planner:
    """The planner for all that a campaign asks. A `fixed` rule plans the means, if it has one."""
    if isinstance(inputs, Designed):
        target = DesignTarget(inputs, campaign.criteria, campaign.requests, outputs)
        return Planner(inputs, [target], campaign.estimator.options())
    if campaign.observations:
        return Planner(inputs, [posterior_target(campaign, goal, inputs, outputs, probe=probe)])
    targets: list[Target] = []
    # If only statistics have a tolerance, the means make do with the runs that those take.
    if goal.has_tolerance or not campaign.steering:
        refinement = convert.refinement(campaign)
        targets.append(fixed or (LimitTarget(refinement) if refinement else MeanTarget()))
    if campaign.steering:
        targets.append(StatisticsTarget(campaign.steering, outputs, chooses=fixed is None))
    return Planner(inputs, targets, campaign.estimator.options())


def _fixed_rule(snapshot: Snapshot, state: State) -> FixedTarget | None:
    campaign, source = snapshot.campaign, streams.source(snapshot, MAIN)
    if (name := convert.rule(campaign)) == "adaptive":
        return None
    # Points that an earlier aim drew keep their places in their streams, even if none is used now.
    set_aside = state.ledger.points[~state.applying(snapshot)]

    def draw(known: Points, term: int, count: int) -> Points:
        known = Points.join([known, set_aside])
        return source.for_term(known, term, count, campaign.plan.design, snapshot.seed(MAIN))

    dimension = state.ledger.points.x.shape[1]
    smoothness = convert.smoothness(campaign, campaign.estimator)
    rule = Rule(name, convert.pilot_sizes(campaign), smoothness, dimension)
    return FixedTarget(rule, draw)


def _check_finest(reading: Reading, goal: Goal) -> None:
    """The mean of a coarser level is no answer."""
    if not reading.made[-1]:
        cost = spent(reading.runs, goal)
        enough = cost + FEWEST_RUNS * sum(goal.costs or [np.nan])
        raise InputError(
            "`budget` is used up by the runs so far, and the finest level has none yet. Raise it"
            + (f", to {enough:.4g} or more." if np.isfinite(enough) else ".")
        )
