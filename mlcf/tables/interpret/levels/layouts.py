"""Where a table says the level of its runs: in a column, in its files' names or in its columns'."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Integers
from mlcf.formats.cells import Column
from mlcf.formats.level_tags import CERTAIN, coarsest_first, is_certain, taggings
from mlcf.formats.names import LABELS, LEVEL, bare, key, listing, matches
from mlcf.formats.table import Reading, Table
from mlcf.tables.interpret.equal_rows import group_ids
from mlcf.tables.interpret.levels import Levels, names_line, setting_values
from mlcf.tables.interpret.levels.order import all_settings, tagged_levels, untagged_levels
from mlcf.tables.interpret.levels.wide import long_form

FILES, COLUMNS, NONE = "files", "columns", "none"
MOST_LEVELS = 12  # in a column that is not named level

_LEVEL_NAME = re.compile(
    r"(model|sim|simulation|solver|mesh|grid|refinement|resolution|fidelity|mlmc)?"
    r"(fidelity|fid|level|lvl|lev|mesh|grid|resolution|refinement)"
    r"(name|id|index|idx|no|number|size|type|density)?"
)


def with_level_column(
    table: Table, campaign: Campaign, reading: Reading, choice: str | None
) -> tuple[Table, str | None]:
    """The table with a row for each run, and the name of its level column, if it has levels.

    `choice` is the user's: a column's name, or one of `FILES`, `COLUMNS` and `NONE`.
    """
    if choice == NONE:
        return table, None
    if choice not in (None, FILES, COLUMNS):
        return table, table.require([choice], "--level")[0]
    name = table.find(LEVEL, (it for one in reading.inputs for it in matches(one, table.columns)))
    if name is None:
        return _found(table, campaign, reading, choice)
    # Suggested runs have a level column, even if the files that they follow have none.
    stated = np.isin(table.files, table.files[~table.columns[name].blank])
    if stated.all() or not stated.any():
        return table, name
    rest, found = _found(_filled_columns(table[~stated]), campaign, reading, choice)
    if found is None:
        return table, name
    renamed = {name if it == found else it: column for it, column in rest.columns.items()}
    return Table.join([replace(rest, columns=renamed), _filled_columns(table[stated])]), name


def _found(
    table: Table, campaign: Campaign, reading: Reading, choice: str | None
) -> tuple[Table, str | None]:
    known = {it for name in (*reading.expected, *LABELS) for it in matches(name, table.columns)}
    groups = {name: cells for name in table.columns if (cells := group_cells(table.columns[name]))}
    groups = {name: cells for name, cells in groups.items() if name not in known and not choice}
    name = next((it for it, cells in groups.items() if _holds_levels(it, cells, campaign)), None)
    if name is None and choice != FILES:
        wide = long_form(table, campaign, reading, known, forced=choice == COLUMNS)
        if wide is not None:
            return wide, LEVEL
    if name is None and (by_file := _by_file(table, campaign, reading, forced=choice == FILES)):
        return by_file, LEVEL
    count = convert.goal(campaign).levels
    for other, cells in groups.items():
        if name is None and (words := coarsest_first(cells)):
            repeats = _shares_points(table, reading, table.columns[other].distinct()[1])
            name = other if len(words) == count or (count == 1 and repeats) else None
    if name is not None:
        table.notes.append(f"The column {name!r} is taken to hold the levels (--level).")
    return table, name


def group_cells(column: Column) -> list[str]:
    """The different cells of a column that sorts the rows into a few groups; else none."""
    if len(np.unique(column.numbers[:1000])) > MOST_LEVELS or column.missing.mean() > 0.5:
        return []
    cells, _ = column[~column.missing].distinct()
    return cells if 1 < len(cells) <= min(MOST_LEVELS, len(column.numbers) / 2) else []


def _holds_levels(name: str, cells: list[str], campaign: Campaign) -> bool:
    if _LEVEL_NAME.fullmatch(key(bare(name))) or matches(name, setting_values(campaign)):
        return True
    if coarsest_first(cells) and any(map(is_certain, cells)):
        return True
    # 0 and 1 may be an output.
    if all(cell in ("0", "1") for cell in cells):
        return False
    namings = [campaign.level_names or [], *setting_values(campaign).values()]
    named = any(all(Levels(it).index(cell) is not None for cell in cells) for it in namings)
    return named or all(map(is_certain, cells))


def _by_file(table: Table, campaign: Campaign, reading: Reading, forced: bool) -> Table | None:
    """The table with a level column, if each of its files is at one level."""
    files, which = np.unique(table.files, return_inverse=True)
    sources = [table.sources[file] for file in files]
    titles = [re.sub(r"\.[A-Za-z]\w{0,4}$", "", source) for source in sources]
    titles = titles if len(set(titles)) == len(titles) else sources
    counts = dict(zip(titles, np.bincount(which).tolist(), strict=True))
    count, cells = convert.goal(campaign).levels, None
    for kind, tags in taggings(titles, reading.level_names, all_settings(campaign)):
        if cells is not None or len(tags) < len(titles):
            continue
        fits = count == len({key(tag.level) for tag in tags.values()})
        if kind in (*CERTAIN, "setting") or forced or fits:
            cells = tagged_levels(table, kind, tags, counts, campaign)
        elif kind != "number" and count == 1 and min(len(it.level) for it in tags.values()) > 1:
            if not _shares_points(table, reading, which):
                raise InputError(
                    f"{listing(sources)} may be a level each, or batches of one level. For levels, "
                    "add --level files, or list them coarsest first in the campaign file: "
                    f"{names_line([it.level for it in tags.values()])}. Else add --level none."
                )
            cells = tagged_levels(table, kind, tags, counts, campaign)
    if cells is None and len(titles) > 1 and (forced or count == len(titles)):
        cells = untagged_levels(table, counts, campaign)
    if cells is None:
        return None
    pairs = (f"{source} is level {cells[it]}" for source, it in zip(sources, titles, strict=True))
    table.notes.append(f"Each file is one level (--level): {listing(pairs)}.")
    level = Column.of(np.array([cells[title] for title in titles]))[which]
    return replace(table, columns={LEVEL: level} | table.columns)


def _shares_points(table: Table, reading: Reading, group: Integers) -> bool:
    """Whether some inputs were run in more than one group."""
    inputs = [it for name in reading.inputs for it in matches(name, table.columns)]
    if not inputs:
        return False
    point = group_ids(*(table.columns[name].distinct()[1] for name in inputs))
    return bool(group_ids(point, group).max() > point.max())


def _filled_columns(table: Table) -> Table:
    columns = {name: column for name, column in table.columns.items() if not column.blank.all()}
    return replace(table, columns=columns)
