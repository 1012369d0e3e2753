"""The points of a study's methods whose sizes are known beforehand.

In a replicate, every arm takes the first points of each term's stream, so that arms share runs.
An arm with one term takes the first term's points to the finest level.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from mlcf.campaign.paths import StudyFiles, replicates_of
from mlcf.campaign.snapshot import Snapshot, read_snapshot
from mlcf.campaign.streams import Chains, source
from mlcf.campaign.study.arms import Arm, arms_of
from mlcf.config.input_kinds import input_kind
from mlcf.core.runs import ANY_TERM, Points
from mlcf.inputs.model import CubeModel
from mlcf.store.files import Ledger, read_plan, write_ledgers

Sizes = dict[str, list[int]]


def draw(home: Path, output: Path, group: str) -> None:
    snapshot = read_snapshot(home, "study")
    arms = [arm for arm in arms_of(snapshot.campaign, group) if not arm.adaptive]
    sizes = {arm.name: _sizes(snapshot, arm) for arm in arms}
    points = _designed if input_kind(snapshot.campaign).designed else _drawn
    ledgers = {
        f"{replicate}/{name}": _ledger(terms, len(snapshot.levels))
        for replicate in replicates_of(group)
        for name, terms in points(snapshot, replicate, arms, sizes).items()
    }
    write_ledgers(output, ledgers, {})


def _sizes(snapshot: Snapshot, arm: Arm) -> list[int]:
    if isinstance(arm.sizes, list):
        return arm.sizes
    plan = read_plan(StudyFiles(snapshot).plan)
    return plan["methods"][arm.method]["sizes"][plan["budgets"].index(arm.budget)]


def _designed(
    snapshot: Snapshot, replicate: str, arms: list[Arm], sizes: Sizes
) -> dict[str, list[Points]]:
    inputs, seed = source(snapshot, replicate), snapshot.seed(replicate)
    assert isinstance(inputs, CubeModel)
    return {
        arm.name: [
            inputs.designed(arm.design, seed, term, term, 0, count)
            for term, count in enumerate(sizes[arm.name])
        ]
        for arm in arms
    }


def _drawn(
    snapshot: Snapshot, replicate: str, arms: list[Arm], sizes: Sizes
) -> dict[str, list[Points]]:
    """Stated sizes get their draws first, so that a changed plan moves none of them."""
    rows: list[list[int]] = [[] for _ in snapshot.levels]
    used = 0
    for planned in (False, True):
        stage = [sizes[arm.name] for arm in arms if bool(arm.rule) == planned]
        for term, own in enumerate(rows):
            most = max((counts[term] for counts in stage if term < len(counts)), default=0)
            new = range(used, used + max(most - len(own), 0))
            own.extend(new)
            used += len(new)
    stream = Chains(snapshot, replicate).first(used)
    return {
        name: [
            replace(stream[np.array(rows[term][:count])], term=np.full(count, term))
            for term, count in enumerate(counts)
        ]
        for name, counts in sizes.items()
    }


def _ledger(terms: list[Points], levels: int) -> Ledger:
    points = Points.join(terms)
    if len(terms) == levels:
        return Ledger.of_terms(points, levels)
    finest = np.tile(np.arange(levels) == levels - 1, (len(points), 1))
    return Ledger(replace(points, term=np.full(len(points), ANY_TERM)), finest)
