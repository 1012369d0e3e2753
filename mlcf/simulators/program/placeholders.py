"""`{name}` in a command or a template.

Other braces are left as they are, so JSON and `${VARIABLE}` need no escaping, and `{{name}}`
stands for a literal `{name}`.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.core.wording import closest
from mlcf.simulators.protocol import RunError

FORMAT = r"[<>]?[+ ]?\d*(?:\.\d+)?[deEfgGs]?"
BRACES = re.compile(r"\{\{(?P<escaped>[^{}\n]+)\}\}|(?<!\$)\{(?P<inside>[^{}\n]+)\}")
PLAIN_NAME = re.compile(r"[^\W\d][\w.-]*")
_PARTS = re.compile(rf"(.+?)(?:\[(\d+(?:,\d+)*)\])?(?::({FORMAT}))?")
# Words with spaces or punctuation between, unless they are a statement of awk, a shell or Tcl.
_SPACED_NAME = re.compile(
    r"(?!(?:printf?|echo|exit|return|puts|set|expr|incr|getline|delete)\b)"
    r"[^\W\d][\w.-]*(?:[ :/][^\W\d][\w.-]*)+"
)

_FORMAT_PARTS = re.compile(r"([<>]?)([+ ]?)(\d*)(\.\d+)?(\w?)")
_FEWEST_DIGITS = 3
# CalculiX and others read only so many characters of a number, and would cut its exponent short.
# Without an exponent they lose only the last digits, and other programs still get them all.
_LONGEST_NUMBER, _SMALLEST_PLAIN = 20, 1e-13

# How other tools mark a value: ${x}, {{ x }}, an expression such as {2*x}, <x>, @x@ and %x%;
# and a brace that was left out.
_OTHER_MARKS = (
    r"\$?\{+[^{}\n]*(?<![\w.\"'])NAME(?![\w.])[^{}\n]*\}+|<NAME>|@NAME@|%NAME%|\{NAME\b|\bNAME\}"
)
_CODE = re.compile(r"""["'=;$*+]""")


@dataclass(frozen=True)
class Placeholder:
    """`{name[index]:form}`, which is `text` and starts at `start`."""

    text: str
    start: int
    name: str
    index: tuple[int, ...] = ()
    form: str | None = None

    def elements(self, values: Mapping[str, Any]) -> Iterator[tuple[tuple[int, ...], Any]]:
        """Each single value that it stands for, with its index."""
        value = values[self.name]
        for position in self.index:
            if position == 0 or isinstance(value, str):
                raise IndexError("only an array has elements, and they are counted from 1")
            value = value[position - 1]
        return _elements(value, self.index)

    def words(self, values: Mapping[str, Any]) -> list[str]:
        try:
            return [written(value, self.form) for _, value in self.elements(values)]
        except (LookupError, TypeError, ValueError) as error:
            raise RunError(f"could not fill in {self.text}: {error}") from None
        except TooWide as error:
            raise TooWide(f"{self.text}: {error}") from None


def parse(braces: re.Match[str], known: Collection[str]) -> Placeholder | None:
    """A match of `BRACES`, if it holds a known name or what can only be meant as one."""
    inside = braces["inside"] or braces["escaped"]
    if inside in known:
        return Placeholder(braces[0], braces.start(), inside)
    parts = _PARTS.fullmatch(inside)
    assert parts is not None
    name, index, form = parts.groups()
    # As in LaTeX's \title{a few words}.
    argument = re.search(
        r"\\[a-zA-Z]+\*?$", braces.string[max(0, braces.start() - 40) : braces.start()]
    )
    spaced = _SPACED_NAME.fullmatch(name) and not argument
    if not (name in known or PLAIN_NAME.fullmatch(name) or spaced):
        return None
    positions = tuple(map(int, index.split(","))) if index else ()
    return Placeholder(braces[0], braces.start(), name, positions, form or None)


def find(text: str, known: Collection[str] = ()) -> list[Placeholder]:
    """Return the placeholders in a text, without the escaped ones."""
    found = (parse(braces, known) for braces in BRACES.finditer(text) if braces["inside"])
    return [placeholder for placeholder in found if placeholder]


def fill(text: str, values: Mapping[str, Any], spelled: Mapping[str, Any] | None = None) -> str:
    """Numbers are written at full precision, and an array's with spaces between them.

    `spelled` holds some of the values as the user typed them, for placeholders with no format.
    """

    def replace(braces: re.Match[str]) -> str:
        placeholder = parse(braces, values)
        if placeholder is None:
            return braces[0]
        if braces["escaped"]:
            return braces[0][1:-1]
        return " ".join(_words(placeholder, values, spelled))

    return BRACES.sub(replace, text)


def fill_word(
    word: str, values: Mapping[str, Any], spelled: Mapping[str, Any] | None = None
) -> list[str]:
    """Fill in one argument. An array that is a whole argument gives one for each element."""
    whole = [it for it in find(word, values) if it.text == word]
    return _words(whole[0], values, spelled) if whole else [fill(word, values, spelled)]


def rounded(found: Collection[Placeholder], inputs: Mapping[str, Any]) -> dict[str, float]:
    """The inputs that reach the program only in a rounded form, as it reads them, by column."""
    readings: dict[tuple[str, float], list[float]] = {}
    for placeholder in found:
        for index, value in placeholder.elements(inputs) if placeholder.name in inputs else ():
            if isinstance(value, float):
                column = placeholder.name + f"[{','.join(map(str, index))}]" * bool(index)
                read = float(written(value, placeholder.form))
                readings.setdefault((column, value), []).append(read)
    return {
        column: min((abs(it - value), it) for it in read)[1]
        for (column, value), read in readings.items()
        if value not in read
    }


def _words(
    placeholder: Placeholder, values: Mapping[str, Any], spelled: Mapping[str, Any] | None
) -> list[str]:
    typed = spelled if spelled and placeholder.name in spelled and not placeholder.form else values
    return placeholder.words(typed)


def _elements(value: Any, index: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Any]]:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for position, item in enumerate(value, start=1):
            yield from _elements(item, (*index, position))
    else:
        yield index, value


class WholeReal(int):
    """A setting such as 1 that is 0.5 at another level, and so is a real number in a field."""


def with_reals(settings: Mapping[str, Any], reals: Collection[str]) -> dict[str, Any]:
    """The settings, with each whole number marked that stands among the real numbers `reals`."""

    def marked(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(marked, value))
        return WholeReal(value) if type(value) is int else value

    return {name: marked(value) if name in reals else value for name, value in settings.items()}


class TooWide(CampaignError):
    """This stops the campaign: dropping the runs with long values would bias the result."""


def width(form: str | None) -> int:
    """Return the field's width, or 0. No number fits the 1 of `1.6e`, which is only a habit."""
    _, _, digits, precision, _ = _parts(form)
    return 0 if precision and int(digits or 0) <= 2 else int(digits or 0)


def written(value: Any, form: str | None) -> str:
    """The value as Python formats it, or with fewer digits if that is too wide for its field."""
    align, sign, _, precision, kind = _parts(form)
    if value is None or isinstance(value, bool | dict):
        value, form, kind = json.dumps(value, default=str), f"{align}{width(form) or ''}", ""
    if kind == "d":
        value = _whole(value)
    elif (
        (kind and kind != "s")
        or (precision and isinstance(value, int))
        or (isinstance(value, WholeReal) and width(form))
    ):
        value = float(value)
    text, room = format(value, form or ""), width(form)
    small = isinstance(value, float) and _SMALLEST_PLAIN <= abs(value) < 1
    if small and not form and len(text) > _LONGEST_NUMBER:
        return format(Decimal(text), "f")
    if room and isinstance(value, float) and "." not in text and math.isfinite(value):
        # Fortran would put the point where its own format says, and read 1500 as 1.5.
        for point in (".0", "."):
            text = re.sub(r"(?=[eE])|$", point, format(value, form or "").strip(), count=1)
            if len(text) <= room:
                return format(text, f"{align or '>'}{room}")
    if not room or len(text) <= room:
        return text
    if not isinstance(value, float) or (shorter := _fitted(value, sign, kind, room)) is None:
        raise TooWide(
            f"{text.strip()} needs {len(text)} characters, but its field is {room} wide. Widen the"
            " field, or leave the width out if the program does not read fixed columns."
        )
    return format(shorter, f"{align or '>'}{room}")


def _parts(form: str | None) -> tuple[str, ...]:
    match = _FORMAT_PARTS.fullmatch(form or "")
    assert match is not None
    return match.groups("")


def _whole(value: Any) -> int:
    if isinstance(value, float) and not value.is_integer():
        raise ValueError(f"{value} is not a whole number; use a format such as .0f to round it")
    return int(value)


def _fitted(value: float, sign: str, kind: str, room: int) -> str | None:
    """The most exact text that fits. It keeps its point, or Fortran would place one by itself."""
    notations = {"f": "f", "e": "e", "E": "E", "G": "fE"}.get(kind, "fe")
    texts = [
        re.sub(r"(?<=[eE][+-])0(?=\d)", "", format(value, f"{sign}#.{decimals}{notation}"))
        for notation in notations
        for decimals in range(room, -1, -1)
    ]
    usable = [
        text
        for text in texts
        if len(text) <= room and (float(text) == value or _digits(text) >= _FEWEST_DIGITS)
    ]
    return min(usable, key=lambda text: abs(float(text) - value), default=None)


def _digits(text: str) -> int:
    return len(re.sub(r"[eE].*|\D", "", text).lstrip("0"))


def near_misses(
    text: str, known: Collection[str], unused: Collection[str]
) -> Iterator[tuple[int, str, str]]:
    """The position and the text of what looks like a placeholder, and the name that it suggests.

    Other tools' marks count only around a name that no placeholder uses, because a script may
    well hold `x={x}` and then `${x}`.
    """
    rest = list(text)
    for braces in BRACES.finditer(text):
        if not braces["inside"]:
            continue
        if not parse(braces, known):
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
    spaced = [name for name in known if not PLAIN_NAME.fullmatch(name)]
    return closest(inside, spaced, cutoff=0.8)
