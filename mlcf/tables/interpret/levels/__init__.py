"""Which level each row is at, however the table numbers or names its levels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError, pointer
from mlcf.core.runs import Integers
from mlcf.formats.level_tags import coarsest_first
from mlcf.formats.limits import check_size
from mlcf.formats.names import LEVEL, MADE, key, listing, matches, same_cell
from mlcf.formats.table import Table

_NUMBERED = re.compile(r"(?:(?:l|lvl|lev|level|fidelity)[ _-]?)?(\d+)", re.IGNORECASE)
_NAME_THEM = "List the levels in the campaign file, coarsest first: `level_names: [coarse, fine]`."


@dataclass(frozen=True)
class Levels:
    """`names` are the table's words for its levels, coarsest first."""

    names: list[str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def index(self, cell: str) -> int | None:
        spellings = [cell] if (number := _number(cell)) is None else [cell, str(number)]
        if cell in self.names:
            return self.names.index(cell)
        found = (i for it in spellings for i, name in enumerate(self.names) if same_cell(name, it))
        return next(found, None)


def campaign_levels(campaign: Campaign) -> Levels:
    return Levels(campaign.level_names or _numbers(0, convert.goal(campaign).levels))


def read_levels(table: Table, name: str | None, campaign: Campaign) -> tuple[Levels, Integers]:
    """The levels, and each row's. `name` is the level column, without which there is one level."""
    if name is None:
        note = "There is no level column, so all runs are taken as one level."
        return Levels(campaign_levels(campaign).names, [note]), np.zeros(len(table), dtype=np.int64)
    table.refuse(table.columns[name].missing, name, "is no level. Give each run's level.")
    cells, which = table.columns[name].distinct()
    levels = _levels(table, name, cells, which, campaign)
    found = [levels.index(cell) for cell in cells]
    table.refuse(
        np.array([index is None for index in found])[which],
        name,
        f"is none of the campaign's levels, which are {listing(levels.names)}. Correct it, or "
        "list every level in the campaign file.",
    )
    level = np.array(found)[which]
    coarse, fine = (np.count_nonzero(level == it) for it in (level.min(), level.max()))
    if fine >= 2 * coarse and not campaign.level_names and campaign.levels == [{}]:
        first, last = levels.names[level.min()], levels.names[level.max()]
        levels.warnings.append(
            f"Level {last} is taken as the finest, though it has {fine:,} runs and level {first} "
            f"has {coarse:,}. If level {first} is the finest, say so. {_NAME_THEM}"
            + pointer("level-order")
        )
    return levels, level


def setting_values(campaign: Campaign) -> dict[str, list[str]]:
    """The value at each level of every setting that tells the levels apart."""
    values = {name: [str(it.get(name)) for it in campaign.levels] for name in campaign.levels[0]}
    return {name: cells for name, cells in values.items() if len(set(cells)) == len(cells) > 1}


def names_line(names: Sequence[str]) -> str:
    """What to write in the campaign file, for a message."""
    return f"`level_names: [{listing(names)}]`"


def _levels(
    table: Table, name: str, cells: list[str], which: Integers, campaign: Campaign
) -> Levels:
    if not campaign.level_names:
        check_size(table.source, "levels", len(cells))
    numbers = [_number(cell) for cell in cells]
    whole = sorted({number for number in numbers if number is not None})
    stated = bool(campaign.costs or campaign.level_names or campaign.levels != [{}])
    count = convert.goal(campaign).levels
    named = Levels(campaign.level_names or [])
    if any(named.index(cell) is not None for cell in cells):
        return named
    if by_setting := _by_setting(name, cells, whole, campaign):
        return by_setting
    if (words := coarsest_first(cells)) and (not stated or len(words) == count):
        return Levels(words, [f"The levels are {listing(words)}, from coarsest to finest."])
    if campaign.level_names and not whole:
        return named
    if not whole:
        likely = [cells[index] for index in np.argsort(-np.bincount(which), kind="stable")]
        raise InputError(
            f"{table.source}, column {name!r}: the levels {listing(cells)} do not say where each "
            "stands. List all the levels in the campaign file, coarsest first. By their numbers of "
            f"runs, that would be {names_line(likely)}.{_no_level(name)}"
        )
    table.refuse(
        np.array([number is None for number in numbers])[which],
        name,
        f"is not a level's number, counted from 0 or 1. {_NAME_THEM}{_no_level(name)}",
    )
    if not stated:
        return _uncounted(table, name, whole)
    return _counted(whole, count, ours=all(label in table.columns for label in MADE))


def _no_level(name: str) -> str:
    return "" if key(name) == LEVEL else " If the column holds no levels, add --level none."


def _by_setting(
    name: str, cells: Sequence[str], whole: list[int], campaign: Campaign
) -> Levels | None:
    """Levels that go by the value of a setting, such as their number of cells."""
    for setting, names in setting_values(campaign).items():
        levels = Levels(names, [f"The level column is taken to hold the setting {setting!r}."])
        counted = whole[:1] == [0] or set(names) == set(_numbers(1, len(names)))
        telling = matches(setting, [name]) or not counted
        if telling and all(levels.index(cell) is not None for cell in cells):
            return levels
    return None


def _counted(numbers: list[int], count: int, ours: bool) -> Levels:
    """The campaign has `count` levels. A table that is `ours` has runs at the finest."""
    if numbers[0] == 0 or (ours and numbers[-1] == count - 1):
        return Levels(_numbers(0, count))
    if numbers[-1] != count - 1:
        return _from(1, count)
    doubt = (
        f"The table has the levels {listing(numbers)} of the campaign's {count}. They are taken as "
        f"counted from 0, so that {numbers[-1]} is the finest. If they count from 1, the finest "
        "level is missing; `level_names` in the campaign file settles it." + pointer("level-order")
    )
    return Levels(_numbers(0, count), warnings=[doubt])


def _uncounted(table: Table, name: str, numbers: list[int]) -> Levels:
    """The table alone says how many levels there are."""
    first, last = numbers[0], numbers[-1]
    gaps = last - first + 1 - len(numbers)
    if gaps and (first > 1 or gaps > max(len(numbers), 3)):
        raise InputError(
            f"{table.source}, column {name!r}: the levels {listing(numbers)} are not counted from "
            f"0 or 1, so their order is unclear. {_NAME_THEM}{_no_level(name)}"
        )
    levels = _from(first, last - first + 1)
    if gaps:
        empty = sorted(set(range(first, last)) - set(numbers))
        levels.notes.append(f"No run is at level {listing(empty)}.")
    return levels


def _from(first: int, count: int) -> Levels:
    note = f"The table's level {first} is the coarsest. Warnings count it as level 0."
    return Levels(_numbers(first, count), [note] if first else [])


def _numbers(first: int, count: int) -> list[str]:
    return [str(number) for number in range(first, first + count)]


def _number(cell: str) -> int | None:
    match = _NUMBERED.fullmatch(cell[:30])
    return int(match[1]) if match else None
