"""Which level each of several files or columns is, by its name or by its place."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError, pointer
from mlcf.formats.level_tags import Tag
from mlcf.formats.names import listing
from mlcf.formats.table import Table
from mlcf.tables.interpret.levels import campaign_levels, names_line, setting_values


def all_settings(campaign: Campaign) -> list[str]:
    return list(_by_setting(campaign))


def tagged_levels(
    table: Table, kind: str, tags: Mapping[str, Tag], counts: Mapping[str, int], campaign: Campaign
) -> dict[str, str]:
    """What a level column would say for each title. `counts` are their numbers of runs."""
    levels = {title: tag.level for title, tag in tags.items()}
    if kind == "setting":
        names = _by_setting(campaign) | {name: name for name in campaign.level_names or ()}
        return {title: names[level] for title, level in levels.items()}
    if kind != "number":
        return levels
    runs: Counter[str] = Counter()
    for title, level in levels.items():
        runs[level] += counts[title]
    order = sorted(runs, key=float)
    steps = np.diff([runs[level] for level in order])
    first = float(order[0])
    if first > 1 or list(map(float, order)) != [first + it for it in range(len(order))]:
        # A number of cells grows with the level, and a step shrinks.
        if not ((steps < 0).all() or (steps > 0).all()):
            raise _unclear({level: runs[level] for level in order})
        order = order if steps[0] < 0 else order[::-1]
    cells = untagged_levels(table, {level: runs[level] for level in order}, campaign)
    return {title: cells[level] for title, level in levels.items()}


def untagged_levels(table: Table, counts: Mapping[str, int], campaign: Campaign) -> dict[str, str]:
    """The same for titles that should be coarsest first, and so have fewer and fewer runs."""
    steps = np.diff(list(counts.values()))
    if (steps > 0).any():
        raise _unclear(counts)
    if (steps == 0).any():
        table.warnings.append(
            f"{listing(counts)} are taken as the levels from coarsest to finest, which neither "
            "their names nor their numbers of runs confirm. To confirm or correct it, list them "
            f"coarsest first in the campaign file: {names_line(list(counts))}."
            + pointer("level-order")
        )
    names = campaign_levels(campaign).names
    cells = names if len(names) == len(counts) else map(str, range(len(counts)))
    return dict(zip(counts, cells, strict=True))


def _unclear(counts: Mapping[str, int]) -> InputError:
    by_runs = sorted(counts, key=lambda title: -counts[title])
    other = by_runs if by_runs != list(counts) else by_runs[::-1]
    return InputError(
        f"The order of the levels {listing(counts)} is unclear: they have "
        f"{listing(counts.values())} runs, and the coarsest usually has the most. List them "
        f"coarsest first in the campaign file: {names_line(list(counts))}, or {names_line(other)}."
    )


def _by_setting(campaign: Campaign) -> dict[str, str]:
    """The level of each value of a setting, unless two levels have that value."""
    levels: dict[str, set[str]] = {}
    for values in setting_values(campaign).values():
        for value, name in zip(values, campaign_levels(campaign).names, strict=False):
            levels.setdefault(value, set()).add(name)
    return {value: names.pop() for value, names in levels.items() if len(names) == 1}
