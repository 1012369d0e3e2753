"""Comments that name the columns of a text file, in place of a header or beside it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mlcf.formats.names import matches
from mlcf.formats.table import Reading

_NUMBER = re.compile(
    r"(?:^|(?<=[\s,;]))(?:col(?:umn)?\.?\s*)?[\[($]?(\d+)(?:[\])]?\s*[:=]|[\]).](?!\d)|\s+-\s)"
    r"|^\s*(?:col(?:umn)?\.?\s*)?(\d+)\s",
    re.IGNORECASE,
)


def legend(codes: Sequence[str], comments: Sequence[str], reading: Reading) -> dict[str, str]:
    """The name that a comment gives each code of the header, as Ansys's `P1 - load [N]` does.

    Comments often describe columns in this way too, so they count only if they supply a name that
    is expected and that the header lacks.
    """
    lacking = [name for name in reading.expected if not matches(name, codes)]
    kept = {code for name in reading.expected for code in matches(name, codes)}
    if not (lacking and comments and any(codes)):
        return {}
    any_code = "|".join(re.escape(code) for code in codes if code)
    entry = re.compile(rf"(?<!\w)({any_code})(?:\s*(?:->|=>|[:=])|\s+[-–]\s)")
    names: dict[str, str] = {}
    for comment in comments:
        _, *pieces = entry.split(comment)
        names |= dict(zip(pieces[::2], map(_trimmed, pieces[1::2]), strict=True))
    names = {code: name for code, name in names.items() if name and code not in kept}
    return names if any(matches(name, names.values()) for name in lacking) else {}


def numbered_names(comments: Sequence[str]) -> list[str]:
    """The names in a list such as `1:load 2:sag`, or `column 1: load` with a line for each."""
    names: list[str] = []
    first = 1
    for comment in comments:
        _, *pieces = _NUMBER.split(comment)
        for inline, leading, name in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            number = int((inline or leading)[:9])
            if number == first + len(names):
                names.append(_trimmed(name))
            elif number in (0, 1):
                first, names = number, [_trimmed(name)]
    return names


def _trimmed(name: str) -> str:
    return name.strip(' \t\r\n,;|"')
