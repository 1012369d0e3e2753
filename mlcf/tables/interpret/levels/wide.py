"""Tables with a row for each point and a column for each level, as `y_coarse` and `y_fine`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError, pointer
from mlcf.core.runs import Mask
from mlcf.formats.cells import Column
from mlcf.formats.level_tags import CERTAIN, Tag, coarsest_first, taggings
from mlcf.formats.names import LEVEL, SECONDS, key, listing, matches
from mlcf.formats.table import Reading, Table
from mlcf.tables.interpret.levels.order import all_settings, tagged_levels

# An empty cell is a run that was not made, and these are runs that were.
_FAILURE = re.compile(r"fail.*|error|crash.*|timeout|\*+|#(?!n/?[av]).*|err:.*", re.IGNORECASE)

Tags = dict[str, Tag]


def long_form(
    table: Table, campaign: Campaign, reading: Reading, known: Collection[str], forced: bool
) -> Table | None:
    """A row for each run, if the columns are named after levels. Those `known` are not."""
    count = convert.goal(campaign).levels
    for kind, tags in _taggings(table, campaign, reading, known):
        levels = {key(tag.level) for tag in tags.values()}
        own_inputs = any(_is_input(tag.stem, reading) for tag in tags.values())
        sure = kind in (*CERTAIN, "setting") or forced or own_inputs or len(levels) == count
        if sure or (count == 1 and kind == "vague word" and _are_nested(table, tags)):
            counts = {name: int(_was_run(table.columns[name]).sum()) for name in tags}
            cells = tagged_levels(table, kind, tags, counts, campaign)
            return _stacked(table, tags, cells, reading)
    if forced:
        raise InputError(
            f"{table.source}: no columns are named after levels, as y_coarse and y_fine, or y_0 "
            "and y_1. Rename them, or list their names in the campaign file as `level_names`."
        )
    return None


def _taggings(
    table: Table, campaign: Campaign, reading: Reading, known: Collection[str]
) -> Iterator[tuple[str, Tags]]:
    """Each way in which the columns of one quantity differ by a level, with none left over."""
    free = [name for name in table.columns if name not in known and not name.endswith("__")]
    found = list(taggings(free, reading.level_names, all_settings(campaign)))
    for kind, tags in found:
        uses = Counter(key(tag.stem) for tag in tags.values())
        if kind not in CERTAIN:
            tags = {name: tag for name, tag in tags.items() if uses[key(tag.stem)] > 1}
        stems = {key(tag.stem) for tag in tags.values()}
        left = (it for _, other in found for name, it in other.items() if name not in tags)
        if max(uses.values()) > 1 and not any(key(tag.stem) in stems for tag in left):
            yield kind, tags


def _are_nested(table: Table, tags: Tags) -> bool:
    """Whether `y_high` has fewer runs than `y_low`. A warning names the other reading."""
    words = coarsest_first(tag.level for tag in tags.values())
    if not words or min(map(len, words)) < 2:
        return False
    first, last = (
        np.any([_was_run(table.columns[name]) for name in tags if tags[name].level == word], axis=0)
        for word in (words[0], words[-1])
    )
    nested = bool(last.sum() < first.sum())
    readings = [("outputs of their own", "none"), ("levels of one output", "columns")]
    (taken, confirm), (other, choose) = readings[::-1] if nested else readings
    table.warnings.append(
        f"{listing(tags)} are taken as {taken}; --level {confirm} confirms it. If they are "
        f"{other}, add --level {choose}." + pointer("levels-or-outputs")
    )
    return nested


def _stacked(table: Table, tags: Tags, cells: dict[str, str], reading: Reading) -> Table:
    _check_one_layout(table, tags, cells, reading)
    outputs = [name for name in reading.expected if name not in reading.inputs]
    unnamed = outputs[0] if len(set(outputs)) == 1 else "value"
    spelled = {key(tag.stem): tag.stem or unnamed for tag in reversed(tags.values())}
    # A row's time is that of no single run.
    common = {n: it for n, it in table.columns.items() if n not in tags and key(n) != key(SECONDS)}
    parts, runs = [], []
    for level in dict.fromkeys(cells.values()):
        own = {spelled[key(tags[n].stem)]: table.columns[n] for n in tags if cells[n] == level}
        if clash := [name for name in own if name in common]:
            raise InputError(
                f"{table.source} has a column {clash[0]!r} beside one for each level "
                f"({listing(tags)}). Rename it, or add --level none if they are no levels."
            )
        label = Column.of(np.array([level]))[np.zeros(len(table), dtype=np.int64)]
        parts.append(replace(table, columns={LEVEL: label} | common | own))
        runs.append(np.any([_was_run(column) for column in own.values()], axis=0))
        if not runs[-1].any():
            empty = listing(name for name in tags if cells[name] == level)
            table.warnings.append(
                f"Level {level} has no run, as nothing is in {empty}." + pointer("missing-level")
            )
    if not any(_is_input(name, reading) for name in spelled.values()):
        # A point with no result at all has failed, presumably at the level with the most runs.
        runs[int(np.argmax(np.sum(runs, axis=1)))] |= ~np.any(runs, axis=0)
    pairs = (f"{name} is level {cells[name]}" for name in tags)
    table.notes.append(f"Each level has columns of its own (--level): {listing(pairs)}.")
    return Table.join([part[rows] for part, rows in zip(parts, runs, strict=True)])


def _check_one_layout(table: Table, tags: Tags, cells: dict[str, str], reading: Reading) -> None:
    """`coarse` and `fine` in a file for each level are not the same two levels throughout."""
    if table.find("term") is not None:
        raise InputError(
            f"{table.source} has a column for each level ({listing(tags)}) and a column term, as "
            "suggested runs do. Keep those in a file of their own, and name both files."
        )
    files = [table.sources[file] for file in np.unique(table.files)]
    levels = [
        {cells[name] for name in tags if _was_run(table.columns[name])[table.files == file].any()}
        for file in np.unique(table.files)
    ]
    tagged = any(
        kind in CERTAIN and len(found) == len(files)
        for kind, found in taggings(files, reading.level_names)
    )
    if tagged and max(map(len, levels)) > 1:
        raise InputError(
            f"Both the files ({listing(files)}) and the columns ({listing(tags)}) are named after "
            "levels. If the files are the levels, add --level files and pick a column with "
            "--outputs, or write a row for each run with its level. If the columns are, rename "
            "the files."
        )


def _is_input(stem: str, reading: Reading) -> bool:
    return any(matches(name, [stem]) for name in reading.inputs)


def _was_run(column: Column) -> Mask:
    return ~column.missing | np.isinf(column.numbers) | column.matching(_FAILURE)
