"""Curves that a program writes as the columns of a table, with a row for each point."""

from __future__ import annotations

import re
from typing import Any

from mlcf.simulators.program.numbers import numbers_in
from mlcf.simulators.protocol import RunError, Spec

# Only the end of a longer text is kept.
_LONGEST = 4_000_000
_UNIT = re.compile(r"\s+(\([^()]*\)|\[[^\[\]]*\])|\[[^\[\]]*\]")


def table_columns(spec: Spec, text: str, *, by_position: bool) -> dict[str, Any]:
    """The columns that a header names. Without one, `spec.lists` may name them in order."""
    wanted = [name for name in spec.lists if name not in spec.patterns]
    if not wanted:
        return {}
    lines = [line.strip() for line in text.lstrip("\ufeff").splitlines()]
    rows = [numbers_in(line.rstrip(",;")) for line in lines]
    for number, line in enumerate(lines):
        names = [] if rows[number] else _header(line, wanted)
        below = (
            [row for row in rows[number + 1 :] if row and len(row) == len(names)] if names else []
        )
        if len(below) > 1:
            return _chosen(spec, dict(zip(names, zip(*below, strict=True), strict=True)), text)
    below = [row for row in rows if row and len(row) == len(wanted)]
    if not by_position or len(below) < 2 or text.rstrip().endswith("}"):
        return {}
    above = lines[max(rows.index(below[0]) - 1, 0)]
    for place, name in enumerate(wanted):
        if (names := _header(above, [name])) and names.index(name) != place:
            raise RunError(
                f"wrote a table headed {above[:200]!r}, which does not name all of"
                f" {', '.join(wanted)}. Use the header's names under `curves`."
            )
    return _chosen(spec, dict(zip(wanted, zip(*below, strict=True), strict=True)), text)


def _header(line: str, wanted: list[str]) -> list[str]:
    """The line's words if it names all that is wanted, with those in the campaign's spelling."""
    line = line.lstrip("#!%/ \t").rstrip(",;")
    spelled = {name.lower(): name for name in wanted}
    for text in (line, _UNIT.sub("", line), re.sub(r"\([^()]*\)", "", line)):
        for separator in (r"[,;\t]", r"\s+"):
            words = [word.strip(" \"'") for word in re.split(separator, text.strip())]
            names = [it if it in wanted else spelled.get(it.lower(), it.lower()) for it in words]
            if all(names.count(name) == 1 for name in wanted):
                return names
    return []


def _chosen(spec: Spec, columns: dict[str, tuple[float, ...]], text: str) -> dict[str, Any]:
    """A single output that is a column too has its last value, as it has without curves."""
    if len(text) > _LONGEST:
        raise RunError(f"wrote a table of over {_LONGEST:,} characters. Write fewer of its rows.")
    singles = {name.lower(): name for name in spec.outputs or () if name not in spec.lists}
    return {
        singles.get(name, name): column[-1] if name in singles else list(column)
        for name, column in columns.items()
        if spec.outputs or name in spec.lists
    }
