"""A `limit` that the levels do not approach, or that the campaign's plan cannot aim at."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.inference.refinement import FEWEST_LEVELS, as_number


def limit(campaign: Campaign) -> Iterator[str]:
    if campaign.limit is None:
        return
    if not campaign.limit:
        yield "`limit` is empty. Name a setting, as in `limit: {cells: .inf}`, or remove the key."
        return
    if len(campaign.levels) < FEWEST_LEVELS:
        yield (
            f"`limit` needs at least {FEWEST_LEVELS} `levels` to measure how they converge. List"
            " more, each with its settings; finer ones are run only if they are needed."
        )
        return
    faults = [_fault(name, target, campaign) for name, target in campaign.limit.items()]
    yield from filter(None, faults)
    if not any(faults):
        values = [[as_number(level[name]) for name in campaign.limit] for level in campaign.levels]
        for number in np.flatnonzero(~np.diff(np.array(values), axis=0).any(axis=1)).tolist():
            yield (
                f"`levels[{number + 1}]` is no closer to `limit` than the level before it. Remove"
                " one of them, or add the setting in which they differ to `limit`."
            )
    if max(campaign.estimator.kernel_levels or [0]) >= FEWEST_LEVELS:
        yield (
            "`estimator.kernel_levels` names a level that may not be run, as the campaign has a"
            f" `limit`. Name only the first {FEWEST_LEVELS}, or remove the key."
        )


def plan(campaign: Campaign) -> Iterator[str]:
    aimed = campaign.tolerance or campaign.relative_tolerance
    if campaign.limit and aimed and convert.rule(campaign) != "adaptive":
        yield (
            "`limit` with a tolerance needs the adaptive plan, which chooses the levels. Remove"
            " `plan.rule` and use the method auto or mlcf, or give only a `budget`."
        )


def study(campaign: Campaign) -> Iterator[str]:
    if campaign.limit:
        yield "`limit` is not for a study, which compares estimates of the finest level. Remove it."


def _fault(name: str, target: float, campaign: Campaign) -> str | None:
    key = f"`limit.{name}`"
    if lacking := [number for number, it in enumerate(campaign.levels) if name not in it]:
        if len(lacking) < len(campaign.levels):
            return f"{key} is not a setting of `levels[{lacking[0]}]`. Give it at every level."
        known = ", ".join(dict.fromkeys(setting for it in campaign.levels for setting in it))
        return f"{key} is not a setting of the `levels`, which have: {known}. Name one of those."
    values = [as_number(level[name]) for level in campaign.levels]
    if (words := np.flatnonzero(np.isnan(values))).size:
        return (
            f"{key} needs a number at every level, but `levels[{words[0]}]` has"
            f" {campaign.levels[words[0]][name]!r}. Name a setting such as the number of cells."
        )
    if math.isnan(target):
        return f"{key} should be a number, or .inf."
    if target in values:
        return (
            f"{key} is {target:g}, which is `levels[{values.index(target)}]` itself. Give the value"
            " at which the simulator would be exact, such as .inf for cells or 0 for a step."
        )
    side = np.sign(target - np.array(values))
    changes = np.diff(values) * side[0]
    if (side == side[0]).all() and (changes >= 0).all() and changes.any():
        return None
    listed, fix = ", ".join(f"{value:g}" for value in values), "List the levels coarsest first"
    if not changes.any():
        fix = "Name only the settings that are refined"
    elif (changes <= 0).all() or (changes >= 0).all():
        fix += f", or make it {'.inf' if values[-1] > values[0] else 0}"
    return f"{key} is {target:g}, which the `levels` do not approach: {listed}. {fix}."
