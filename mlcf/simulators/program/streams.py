"""What a program prints or writes, and the values in it that go by a name or by a pattern."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

from mlcf.formats.cells import CUT_OFF, NO_VALUE, NUMBER, is_cut_off, parse_number
from mlcf.simulators.protocol import RunError, Spec
from mlcf.simulators.symptoms import Printout

# Of a longer text, only the start and the end are kept.
LONGEST_TEXT = 2**27
# Text is searched a block at a time, and a pattern may span as much as the blocks overlap.
_BLOCK_BYTES, _OVERLAP_BYTES = 2**22, 2**16
_MOST_OTHER_NAMES, _VALUES_COMPARED = 50, 20
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# `peak` is not the end of `off_peak`, `off-peak` or `left.peak`.
_START = r"(?<!\w)(?<!\w[./-])"
# After a colon, most words are prose, as in "peak: see below".
_SIGN = (
    r"""["']?[ \t]*(?:=(?!=)|:=?(?=[ \t]*(?:[-+−.(<>~]*\d|[\[*#]|[-+]?nan|[-+]?inf(?:inity)?\b"""
    r"|n/a|none\b|null\b|undef|fail|error|diverg)))[ \t]*"
)
# A list in brackets; or numbers on the lines below, as MATLAB prints; or the rest of the line.
_VALUE = (
    r"(?=(?P<value>\[(?:[^\[\]]++|\[[^\[\]]*\])*+\].{0,9}|\s*(?:\n[ \t]*(?:[-+.\d]|nan|inf).*)+"
    r"|[-+.,(\de \t]*+.{0,60}))"
)
_ANY_NAME = re.compile(rf"{_START}(?P<name>[^\W\d]\w{{0,40}}){_SIGN}{_VALUE}", re.IGNORECASE)
# What may follow a number is a space, a stop, its uncertainty, or a unit.
_UNIT = r"(?![²³¹⁰-⁹¼-¾])(?:[^\W\d_]|[%°])++(?![-+]?\d|_)"
_HARMLESS = re.compile(rf"""$|\s|[.,;)\]}}"']++(?![\d#eE])|±|\+/?-|{_UNIT}""")
# But not a multiplier, as in 1.5k, 1.5 x 10^3 or 1.5 E+03, nor an imaginary or a further part.
_HARMFUL = re.compile(
    r"(?:[afpnuµμmkKMGTBUPijeEdDqQ]|[KMG]i|(?i:meg|mil|bn)|x\w*)(?![\w/^])"
    r"|\s+(?:[x×·/^]\s*\(?\d|\*|[eED][-+ ]?\d|[-+]\s*[\d.eE+-]+\s*\*?[ijI]|k(?![\w/]))"
    r"|\s*(?i:thousand|[mb]illion|(?:d|days?|h|hours?|m|min|minutes?),? +\d+ ?[hms])"
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\s\d{3}(?!\d)")
_NUMBER_PART = re.compile(rf"(?<![\w.])(?:{NUMBER.pattern})", NUMBER.flags)
_BEFORE_GROUP = re.compile(r"(?:\\.|\[(?:\\.|[^\]])*\]|[^(\\|])*")


class Stream:
    """Standard output, standard error or a result file, which is searched as it comes.

    named    for each output, the text that last followed its name or matched its pattern.
    others   the same for other plain names, so that asking for one later needs no new run.
    faults   for an output whose text cannot be trusted, the reason.
    text     all of it, once it is finished; or its start and its end, if it is `clipped`.
    """

    def __init__(self, source: str, spec: Spec, printout: Printout, *, keep: bool) -> None:
        self.source, self.text, self.clipped = source, "", False
        self.named: dict[str, str] = {}
        self.others: dict[str, str] = {}
        self.faults: dict[str, str] = {}
        self._printout, self._patterns = printout, spec.patterns
        # The longest first, so that "max stress = 1" does not count for "stress" as well.
        names = (name for name in spec.outputs or () if name not in spec.patterns)
        self._names = sorted(names, key=len, reverse=True)
        either = "|".join(f"({_spelling(name, self._names)})" for name in self._names)
        self._named = re.compile(rf"{_START}(?:{either}){_SIGN}{_VALUE}", re.IGNORECASE)
        # Single outputs need only a table's header and its last rows.
        self._room = keep * (_BLOCK_BYTES if spec.outputs and not spec.lists else LONGEST_TEXT)
        self._waiting, self._kept = bytearray(), bytearray()

    def add(self, data: bytes) -> None:
        """Take the next bytes, which are UTF-8."""
        self._waiting += data
        if len(self._waiting) > _BLOCK_BYTES:
            end = _after_line(self._waiting, len(self._waiting))
            self._search(_decoded(self._waiting[:end]))
            del self._waiting[: _after_line(self._waiting, end - _OVERLAP_BYTES)]
        if self._room:
            self._kept += data
        if len(self._kept) > self._room + _BLOCK_BYTES:
            self.clipped = True
            start = self._kept.rfind(b"\n", 0, _BLOCK_BYTES // 4) + 1
            end = self._kept.find(b"\n", -_BLOCK_BYTES) + 1
            # A line that is cut would pass for a shorter one, so it is marked as text.
            self._kept[start : end or -1] = b"" if end else b"clipped "

    def finish(self) -> None:
        """Search what is left, after the last bytes."""
        self._search(_decoded(self._waiting))
        self.text = _decoded(self._kept)

    def named_in(self, text: str) -> set[str]:
        """The outputs that have a line `name = value` in a part of the text."""
        return set(map(self._name, self._named.finditer(text))) if self._names else set()

    def _name(self, match: re.Match[str]) -> str:
        return self._names[next(at for at, text in enumerate(match.groups()) if text is not None)]

    def _search(self, text: str) -> None:
        self._printout.search(text)
        found: dict[str, list[tuple[int, int]]] = {}
        for name, pattern in self._patterns.items():
            spans = [match.span(1) for match in re.finditer(pattern, text, re.MULTILINE)]
            found[name] = spans + _missed(pattern, text, spans[-1][1] if spans else 0)
        for match in self._named.finditer(text) if self._names else ():
            found.setdefault(self._name(match), []).append(match.span("value"))
        for name, spans in found.items():
            if not spans:
                continue
            *earlier, self.named[name] = (text[slice(*span)] for span in spans[-_VALUES_COMPARED:])
            self.faults.pop(name, None)
            if spans[-1][1] == len(text) and _seems_cut_off(text, spans[-1][0], earlier):
                self.faults[name] = CUT_OFF
            elif name in self._patterns and (whole := _part_of(self._patterns[name], text, spans)):
                self.faults[name] = f"is only a part of {whole!r}. Use (\\S+) as the group."
        for match in _ANY_NAME.finditer(text) if self._names else ():
            name = match["name"].lower()
            if name in self.others or len(self.others) < _MOST_OTHER_NAMES:
                self.others[name] = match["value"]


def named_value(name: str, text: str) -> float | list[float]:
    """The number that follows `name =`, or the numbers if there are several."""
    text = text.strip().replace("−", "-")
    listed = re.fullmatch(r"(\[.*\]|\([^()]*\))([^\[\]]*)", text, re.DOTALL)
    words = re.findall(r"[^\s,;\[\]()]+", listed[1]) if listed else re.split(r",?\s+", text)
    numbers = [number for number in map(parse_number, words) if number is not None]
    if listed:
        if words and len(numbers) == len(words) and _ends_a_number(listed[2]):
            return numbers
    elif not _THOUSANDS.match(text):
        if len(numbers) == len(words):
            return numbers if len(numbers) > 1 else numbers[0]
        match = None if "\n" in text else NUMBER.match(text)
        number = parse_number(match[0]) if match and _ends_a_number(text[match.end() :]) else None
        if number is not None:
            return number
    raise RunError(
        f"last gave {text[:60]!r} for {name}, which is not a plain number with a decimal point."
        " A suffix or a scale factor is never applied. Print the number in full, or pick it with"
        " `simulator.patterns`."
    )


def unit_of(text: str) -> str | None:
    """The word that follows a named number, if there is one."""
    number = NUMBER.match(text.strip())
    unit = number and re.match(
        r" ?([^\s\d,;=(\[][^\s,;=]{0,11})(?!\S*\s*=)", text.strip()[number.end() :]
    )
    return unit[1].rstrip(".") or None if unit else None


def _seems_cut_off(text: str, start: int, earlier: Sequence[str]) -> bool:
    """Whether the value from `start` to the end of the text is less than its writer meant.

    It is judged by its `earlier` values, or else by the lines above if they share a format.
    """
    *above, line = text[:start].rsplit("\n", 4)
    if line.rstrip().endswith('":') and "}" not in text[start:]:
        return "{" in text
    ends = [words[-1] for words in map(str.split, above[-3:]) if words]
    forms = {re.sub(r"\d", "0", re.sub("[-+]", "", end)).lower() for end in ends}
    alike = len(ends) > 1 and len(forms) == 1 and "00e" in forms.pop()
    return is_cut_off(text[start:], earlier or ends * alike)


def _ends_a_number(rest: str) -> bool:
    return _HARMLESS.match(rest) is not None and _HARMFUL.match(rest) is None


def _part_of(pattern: str, text: str, spans: Sequence[tuple[int, int]]) -> str | None:
    """The longer number that a pattern's last group starts or ends in, as 4.8 does in -4.8e-04.

    A pattern that counts characters, such as `.{10}`, cuts fixed fields apart on purpose.
    """
    start, end = spans[-1]
    if re.search(r"\{\d+\}", pattern):
        return None
    for number in _NUMBER_PART.finditer(text, max(start - 40, 0), end + 40):
        # A point that ends a sentence is no part of the number.
        first, last = number.start(), number.start() + len(number[0].rstrip("."))
        if first < start < last or first < end < last:
            return number[0]
    # What the pattern itself matches after its group is understood.
    unmatched = pattern.endswith(")") and NUMBER.fullmatch(text[start:end].strip())
    harmful = unmatched and text[end - 1] != " " and not _ends_a_number(text[end : end + 40])
    return text[start : end + 8].partition("\n")[0] if harmful else None


def _missed(pattern: str, text: str, start: int) -> list[tuple[int, int]]:
    """Where a pattern's words are followed by NaN or the like, which its group does not match."""
    before = _BEFORE_GROUP.match(pattern)
    if before and re.search(r"(?<!\\)[^\W\d]{2}", before[0]):
        with contextlib.suppress(re.error):
            later = re.compile(rf"{before[0]}[ \t]*(\S+)", re.MULTILINE).finditer(text, start)
            return [
                match.span(1)
                for match in later
                if NO_VALUE.fullmatch(match[1]) and re.search(r"(?i)nan|inf|\*\*", match[1])
            ]
    return []


def _spelling(name: str, names: Sequence[str]) -> str:
    """A name matches in any letter case, unless that alone tells two apart, as with CO and Co."""
    words = r"[ \t]+".join(map(re.escape, name.split()))
    return f"(?-i:{words})" if sum(it.lower() == name.lower() for it in names) > 1 else words


def _after_line(data: bytearray, end: int) -> int:
    start = max(0, end - _OVERLAP_BYTES)
    return max(data.rfind(mark, start, end) for mark in (b"\n", b"\r")) + 1 or max(0, end)


def _decoded(data: bytearray) -> str:
    text = _COLOUR.sub("", data.decode(errors="replace")).lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")
