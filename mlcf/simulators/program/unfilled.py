"""Text that was meant as a placeholder, but would reach the program as it stands."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterator

from mlcf.simulators.program import placeholders

# How other tools mark a value: ${x}, {{ x }}, an expression such as {2*x}, <x>, @x@ and %x%;
# and a brace that was left out.
_OTHER_MARKS = (
    r"\$?\{+[^{}\n]*(?<![\w.\"'])NAME(?![\w.])[^{}\n]*\}+|<NAME>|@NAME@|%NAME%|\{NAME\b|\bNAME\}"
)
_CODE = re.compile(r"""["'=;$*+]""")


def near_misses(
    text: str, known: Collection[str], unused: Collection[str]
) -> Iterator[tuple[int, str, str]]:
    """The position and the text of what looks like a placeholder, and the name that it suggests.

    Other tools' marks count only around a name that no placeholder uses, because a script may
    well hold `x={x}` and then `${x}`.
    """
    rest = list(text)
    for braces in placeholders.BRACES.finditer(text):
        if not braces["inside"]:
            continue
        if not placeholders.parse(braces, known):
            if (name := _meant(braces["inside"], known)) is None:
                continue
            yield braces.start(), braces[0], name
        rest[braces.start() : braces.end()] = " " * len(braces[0])
    text = "".join(rest)
    for name in unused:
        if name in text and (
            mark := re.search(_OTHER_MARKS.replace("NAME", re.escape(name)), text)
        ):
            yield mark.start(), mark[0], name


def _meant(inside: str, known: Collection[str]) -> str | None:
    """A known name with spaces around it or a wrong format, or a slip in a longer name."""
    inside = inside.strip()
    for name in known:
        if inside == name or inside.startswith((f"{name}:", f"{name}[")):
            return name
    if _CODE.search(inside):
        return None
    spaced = [name for name in known if not placeholders.PLAIN_NAME.fullmatch(name)]
    return next(iter(difflib.get_close_matches(inside, spaced, n=1, cutoff=0.8)), None)
