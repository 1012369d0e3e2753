"""The sample sizes of a study's methods, and the costs that they go by."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign.paths import StudyFiles
from mlcf.campaign.runs.failures import check_failures
from mlcf.campaign.runs.stored import Reading, RunStore
from mlcf.campaign.snapshot import PILOT, Snapshot, read_snapshot
from mlcf.campaign.study.arms import Arm, study_arms
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.planning.allocation import term_costs
from mlcf.planning.fixed import Rule, term_statistics
from mlcf.store.files import read_ledgers, write_plan


def plan(home: Path, output: Path) -> None:
    snapshot = read_snapshot(home, "study")
    campaign, pilot = snapshot.campaign, _pilot(snapshot)
    goal = pilot.goal(campaign) if pilot else convert.goal(campaign)
    content: dict[str, Any] = {
        "budgets": convert.study_budgets(campaign),
        "costs": goal.costs,
        "costs_are": "measured seconds" if goal.measured else "stated",
    }
    if pilot:
        content |= {"pilot_runs": pilot.made, "measured_seconds": pilot.mean_seconds}
    content["methods"] = {
        name: _sizes(campaign, list(arms), pilot)
        for name, arms in itertools.groupby(study_arms(campaign), lambda arm: arm.method)
    }
    write_plan(output, content)


def _sizes(campaign: Campaign, arms: list[Arm], pilot: Reading | None) -> dict[str, Any]:
    """Of one method, at each budget."""
    name, options = arms[0].rule, arms[0].estimator.options()
    if not (name and pilot):
        return {"sizes": [arm.sizes for arm in arms]}
    statistics = term_statistics(pilot.runs, convert.input_model(campaign), **options)
    dimension = pilot.runs.points.x.shape[1]
    smoothness = convert.smoothness(campaign, arms[0].estimator)
    rule = Rule(name, convert.pilot_sizes(campaign), smoothness, dimension)
    costs = np.array(term_costs(pilot.goal(campaign).costs or ()))
    sizes = []
    for arm in arms:
        # An error bar takes two points of each term.
        fewest = np.full(len(costs), 2 if 2 * costs.sum() <= arm.budget else 1)
        sizes.append(rule.sizes(statistics, costs, arm.budget, fewest))
    return {
        "sizes": sizes,
        "rule": name,
        "term_variances": dict(zip(pilot.outputs, statistics.variances.T, strict=True)),
        "term_norms": dict(zip(pilot.outputs, statistics.norms.T, strict=True)),
    }


def _pilot(snapshot: Snapshot) -> Reading | None:
    files = StudyFiles(snapshot)
    if not (files.pilot and (drawn := files.drawn(PILOT))):
        return None
    (ledger,) = read_ledgers(drawn)[0].values()
    reading = RunStore(snapshot, PILOT).read_whole(ledger)
    check_failures(snapshot, reading, final=False)
    return reading
