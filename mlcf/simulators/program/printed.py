"""Results among whatever else a program prints: `name = value`, and regular expressions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from mlcf.simulators.program.numbers import NOT_FINITE, NUMBER, parse_number
from mlcf.simulators.protocol import RunError

# Output is searched a block at a time, and a pattern may span as much as the blocks overlap.
_BLOCK_BYTES, _OVERLAP_BYTES = 2**22, 2**16
_MOST_OTHER_NAMES = 50
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# `peak` is not the end of `off_peak`, `off-peak` or `left.peak`.
_START = r"(?<!\w)(?<!\w[./-])"
# After a colon, most words are prose, as in "peak: see below".
_VALUE = (
    r"""["']?[ \t]*(?:=(?!=)|:=?(?=[ \t]*(?:[-+.]*\d|[\[*]|-?nan|[-+]?inf(?:inity)?\b|n/a|none\b"""
    r"|null\b|undef|fail|error|diverg)))[ \t]*(?=(?P<value>\[[^\]\n]*\]|\S+))"
)
_ANY_NAME = re.compile(rf"{_START}(?P<name>[^\W\d]\w{{0,40}}){_VALUE}", re.IGNORECASE)
# A unit may follow a number, but not more digits, as in 1,5 or 12:30, nor SPICE's 1.5k for 1500.
_LEADING_NUMBER = re.compile(
    rf"(?>{NUMBER.pattern})(?![.,:/+-]?\d|(?:[fpnuµmkMGT]|meg|Meg|MEG)(?![\w/^]))|{NOT_FINITE.pattern}\b"
)


class Search:
    """The last text that each name and each pattern has in one stream, however long that is.

    Other plain names are kept too, so that asking for one later needs no new run.
    """

    def __init__(self, names: Sequence[str], patterns: Mapping[str, str]) -> None:
        self._patterns = {name: re.compile(it, re.MULTILINE) for name, it in patterns.items()}
        # The longest first, so that "max stress = 1" does not count for "stress" as well.
        self._names = sorted(
            (name for name in names if name not in patterns), key=len, reverse=True
        )
        either = "|".join(f"({_spelling(name, self._names)})" for name in self._names)
        self._named = re.compile(rf"{_START}(?:{either}){_VALUE}", re.IGNORECASE)
        self.is_wanted = bool(names or patterns)
        self._waiting = bytearray()
        self._wanted: dict[str, str] = {}
        self._others: dict[str, str] = {}

    def add(self, data: bytes) -> None:
        if not self.is_wanted:
            return
        self._waiting += data
        if len(self._waiting) > _BLOCK_BYTES:
            end = self._after_line(len(self._waiting))
            self._search(self._waiting[:end])
            del self._waiting[: self._after_line(end - _OVERLAP_BYTES)]

    def finish(self) -> tuple[dict[str, str], dict[str, str]]:
        """The texts of the wanted names and patterns that were found, and of the other names."""
        self._search(self._waiting)
        return self._wanted, self._others

    def _after_line(self, end: int) -> int:
        start = max(0, end - _OVERLAP_BYTES)
        return max(self._waiting.rfind(it, start, end) for it in (b"\n", b"\r")) + 1 or max(0, end)

    def _search(self, data: bytearray) -> None:
        text = re.sub(r"\r\n?", "\n", _COLOUR.sub("", data.decode(errors="replace")))
        for name, pattern in self._patterns.items():
            for match in pattern.finditer(text):
                self._wanted[name] = match[1] or ""
        if not self._names:
            return
        for match in self._named.finditer(text):
            which = next(i for i, group in enumerate(match.groups()) if group is not None)
            self._wanted[self._names[which]] = match["value"]
        for match in _ANY_NAME.finditer(text):
            name = match["name"].lower()
            if name in self._others or len(self._others) < _MOST_OTHER_NAMES:
                self._others[name] = match["value"]


def named_value(name: str, text: str) -> float | list[float]:
    """The number that follows `name =`, or the numbers of a list in brackets."""
    if text.startswith("["):
        numbers = [parse_number(word) for word in re.findall(r"[^\s,;\[\]]+", text)]
        if numbers and None not in numbers:
            return [number for number in numbers if number is not None]
    elif (whole := parse_number(text)) is not None:
        return whole
    elif (match := _LEADING_NUMBER.match(text)) and (part := parse_number(match[0])) is not None:
        return part
    raise RunError(
        f"last gave {text[:60]!r} for {name}, which is not a plain number with a decimal point."
        " If that is not the result, say where it is in `simulator.patterns`."
    )


def _spelling(name: str, names: Sequence[str]) -> str:
    """In any letter case, unless that alone tells two outputs apart, as with CO and Co."""
    words = r"[ \t]+".join(map(re.escape, name.split()))
    return f"(?-i:{words})" if sum(it.lower() == name.lower() for it in names) > 1 else words
