"""The sample sizes of a study's methods, and the costs that they go by."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign import parts
from mlcf.campaign.arms import study_arms
from mlcf.campaign.failures import check_failures
from mlcf.campaign.files import write_plan
from mlcf.campaign.ledger import read_ledgers
from mlcf.campaign.paths import StudyFiles
from mlcf.campaign.shard import Reading, Shard
from mlcf.campaign.snapshot import PILOT, Snapshot, read_snapshot
from mlcf.planning.allocation import term_costs
from mlcf.planning.fixed import Rule, term_statistics


def plan(home: Path, output: Path) -> None:
    snapshot = read_snapshot(home, "study")
    campaign, pilot = snapshot.campaign, _pilot(snapshot)
    goal = pilot.goal(campaign) if pilot else parts.goal(campaign)
    content: dict[str, Any] = {
        "budgets": parts.study_budgets(campaign),
        "costs": goal.costs,
        "costs_are": "measured seconds" if goal.measured else "stated",
    }
    if pilot:
        content |= {"pilot_runs": pilot.made, "measured_seconds": pilot.mean_seconds}
    methods: dict[str, Any] = content.setdefault("methods", {})
    for arm in study_arms(campaign):
        entry = methods.setdefault(arm.method, {"sizes": []})
        if not (arm.rule and pilot):
            entry["sizes"].append(arm.sizes)
            continue
        inputs, dimension = parts.distributions(campaign), pilot.runs.points.x.shape[1]
        statistics = term_statistics(pilot.runs, inputs, **arm.estimator.options())
        rule = Rule(arm.rule, parts.pilot_sizes(campaign), campaign.plan.smoothness, dimension)
        costs = np.array(term_costs(goal.costs or ()))
        # An error bar takes two points of each term.
        fewest = np.full(len(costs), 2 if 2 * costs.sum() <= arm.budget else 1)
        entry["sizes"].append(rule.sizes(statistics, costs, arm.budget, fewest))
        entry["rule"] = arm.rule
        entry["term_variances"] = dict(zip(pilot.outputs, statistics.variances.T, strict=True))
        entry["term_norms"] = dict(zip(pilot.outputs, statistics.norms.T, strict=True))
    write_plan(output, content)


def _pilot(snapshot: Snapshot) -> Reading | None:
    files = StudyFiles(snapshot)
    if not (files.pilot and (drawn := files.drawn(PILOT))):
        return None
    (ledger,) = read_ledgers(drawn)[0].values()
    reading = Shard(snapshot, PILOT).read_whole(ledger)
    check_failures(snapshot, reading, final=False)
    return reading
