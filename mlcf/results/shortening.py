"""Thousands of outputs in a few lines."""

from __future__ import annotations

import re
from collections.abc import Iterable

from mlcf.results.statistics import Table

SHORTENED = (
    "The JSON and the result file have every output. A list over time or space is better named"
    " under `curves`."
)
_LONGEST_LIST = 12
_ELEMENT = re.compile(r"(.*)\[[\d,]+\](?: \(.*\))?")
_NUMBER = re.compile(r"\d[\d.,e+-]*")


def long_lists(names: Iterable[str]) -> dict[str, list[int]]:
    """The places of the elements of each array that is too long to show whole."""
    found: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if element := _ELEMENT.fullmatch(name):
            found.setdefault(element[1], []).append(place)
    return {name: places for name, places in found.items() if len(places) > _LONGEST_LIST}


def shortened(table: Table, most: int) -> Table:
    """A table of outputs with only the ends of each long array, and then at most `most` rows."""
    header, *rows = table
    blank, kept = [""] * (len(header) - 1), dict(enumerate(rows))
    for name, places in long_lists(row[0] for row in rows).items():
        for place in places[3:-2]:
            del kept[place]
        kept[places[3]] = [f"… {len(places) - 5:,} more of {name}", *blank]
    rows = [kept[place] for place in sorted(kept)]
    more = [[f"… and {len(rows) - most:,} more", *blank]] * (len(rows) > most)
    return [header, *rows[:most], *more]


def few_warnings(warnings: list[str], most: int) -> list[str]:
    """Where there are more than `most`, those that differ only by their numbers are given once."""
    if len(warnings) <= most:
        return warnings
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        kinds.setdefault(_NUMBER.sub("", warning), []).append(warning)
    return [
        first + f" The JSON has {len(others):,} more like this." * bool(others)
        for first, *others in kinds.values()
    ]
