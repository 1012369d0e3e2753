"""Which level each run is at, whether a column, a file's name or a column's name says it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Integers, Mask
from mlcf.core.wording import listing
from mlcf.formats.cells import Column
from mlcf.formats.names import (
    CERTAIN,
    LABELS,
    LEVEL,
    MADE,
    SECONDS,
    Tag,
    bare,
    coarsest_first,
    is_certain,
    key,
    matches,
    same_cell,
    taggings,
)
from mlcf.formats.table import Reading, Table, check_size
from mlcf.tables.pairing import group_ids

_NUMBERED = re.compile(r"(?:(?:l|lvl|lev|level|fidelity)[ _-]?)?(\d+)", re.IGNORECASE)
_NAME_THEM = "List the levels in the campaign file, coarsest first: `level_names: [coarse, fine]`."

FILES, COLUMNS, NONE = "files", "columns", "none"
MOST_LEVELS = 12  # in a column that is not named level

_LEVEL_NAME = re.compile(
    r"(model|sim|simulation|solver|mesh|grid|refinement|resolution|fidelity|mlmc)?"
    r"(fidelity|fid|level|lvl|lev|mesh|grid|resolution|refinement)"
    r"(name|id|index|idx|no|number|size|type|density)?"
)

# An empty cell is a run that was not made, and these are runs that were.
_FAILURE = re.compile(r"fail.*|error|crash.*|timeout|\*+|#(?!n/?[av]).*|err:.*", re.IGNORECASE)

Tags = dict[str, Tag]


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
    """Return the campaign's names for its levels, or else their numbers from 0."""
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
            Diagnostic(
                "level-order",
                f"Level {last} is taken as the finest, though it has {fine:,} runs and level"
                f" {first} has {coarse:,}. If level {first} is the finest, say so. {_NAME_THEM}",
            )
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
    doubt = Diagnostic(
        "level-order",
        f"The table has the levels {listing(numbers)} of the campaign's {count}. They are taken as "
        f"counted from 0, so that {numbers[-1]} is the finest. If they count from 1, the finest "
        "level is missing; `level_names` in the campaign file settles it.",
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
        return _find_level_column(table, campaign, reading, choice)
    # Suggested runs have a level column, even if the files that they follow have none.
    stated = np.isin(table.files, table.files[~table.columns[name].blank])
    if stated.all() or not stated.any():
        return table, name
    rest, found = _find_level_column(_filled_columns(table[~stated]), campaign, reading, choice)
    if found is None:
        return table, name
    renamed = {name if it == found else it: column for it, column in rest.columns.items()}
    return Table.join([replace(rest, columns=renamed), _filled_columns(table[stated])]), name


def _find_level_column(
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
    for kind, tags in taggings(titles, reading.level_names, [*_level_of_setting(campaign)]):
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
    return table.without_columns([name for name, it in table.columns.items() if it.blank.all()])


def tagged_levels(
    table: Table, kind: str, tags: Mapping[str, Tag], counts: Mapping[str, int], campaign: Campaign
) -> dict[str, str]:
    """What a level column would say for each title. `counts` are their numbers of runs."""
    levels = {title: tag.level for title, tag in tags.items()}
    if kind == "setting":
        names = _level_of_setting(campaign) | {name: name for name in campaign.level_names or ()}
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
    """Give levels to titles that should be coarsest first, and so have fewer and fewer runs."""
    steps = np.diff(list(counts.values()))
    if (steps > 0).any():
        raise _unclear(counts)
    if (steps == 0).any():
        table.warnings.append(
            Diagnostic(
                "level-order",
                f"{listing(counts)} are taken as the levels from coarsest to finest, which neither"
                " their names nor their numbers of runs confirm. To confirm or correct it, list"
                f" them coarsest first in the campaign file: {names_line(list(counts))}.",
            )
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


def _level_of_setting(campaign: Campaign) -> dict[str, str]:
    """The level of each value of a setting, unless two levels have that value."""
    levels: dict[str, set[str]] = {}
    for values in setting_values(campaign).values():
        for value, name in zip(values, campaign_levels(campaign).names, strict=False):
            levels.setdefault(value, set()).add(name)
    return {value: names.pop() for value, names in levels.items() if len(names) == 1}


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
    found = list(taggings(free, reading.level_names, [*_level_of_setting(campaign)]))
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
        Diagnostic(
            "levels-or-outputs",
            f"{listing(tags)} are taken as {taken}; --level {confirm} confirms it. If they are "
            f"{other}, add --level {choose}.",
        )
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
                Diagnostic("missing-level", f"Level {level} has no run, as nothing is in {empty}.")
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
