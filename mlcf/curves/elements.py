"""A list among flat named numbers, as `level[1]`, `level[2]` and so on."""

from __future__ import annotations

import re
from collections.abc import Iterable

_ELEMENT = re.compile(r"(.*)\[(\d+)(?:,1)?\]|(.*)\[1,(\d+)\]")


def lists(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """For each list, the name of its element at each position from 0.

    A matrix of one row or one column, as MATLAB has for a vector, counts as a list.
    """
    found: dict[str, dict[int, str]] = {}
    matrices = set()
    for name in names:
        if match := _ELEMENT.fullmatch(name):
            stem, position = match[1] or match[3], int(match[2] or match[4]) - 1
            if found.setdefault(stem, {}).setdefault(position, name) != name:
                matrices.add(stem)
    return {stem: elements for stem, elements in found.items() if stem not in matrices}
