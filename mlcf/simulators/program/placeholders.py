"""`{name}` in a command or a template.

Other braces are left as they are, so JSON and `${VARIABLE}` need no escaping, and `{{name}}`
stands for a literal `{name}`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcf.simulators.program import fields
from mlcf.simulators.protocol import RunError

BRACES = re.compile(r"\{\{(?P<escaped>[^{}\n]+)\}\}|(?<!\$)\{(?P<inside>[^{}\n]+)\}")
PLAIN_NAME = re.compile(r"[^\W\d][\w.-]*")
_PARTS = re.compile(rf"(.+?)(?:\[(\d+(?:,\d+)*)\])?(?::({fields.FORMAT}))?")
# Words with spaces or punctuation between, unless they are a statement of awk, a shell or Tcl.
_SPACED_NAME = re.compile(
    r"(?!(?:printf?|echo|exit|return|puts|set|expr|incr|getline|delete)\b)"
    r"[^\W\d][\w.-]*(?:[ :/][^\W\d][\w.-]*)+"
)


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
            return [fields.written(value, self.form) for _, value in self.elements(values)]
        except (LookupError, TypeError, ValueError) as error:
            raise RunError(f"could not fill in {self.text}: {error}") from None
        except fields.TooWide as error:
            raise fields.TooWide(f"{self.text}: {error}") from None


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
    """As `fill`, but an array that is a whole argument becomes one argument an element."""
    whole = [it for it in find(word, values) if it.text == word]
    return _words(whole[0], values, spelled) if whole else [fill(word, values, spelled)]


def rounded(found: Collection[Placeholder], inputs: Mapping[str, Any]) -> dict[str, float]:
    """The inputs that reach the program only in a rounded form, as it reads them, by column."""
    readings: dict[tuple[str, float], list[float]] = {}
    for placeholder in found:
        for index, value in placeholder.elements(inputs) if placeholder.name in inputs else ():
            if isinstance(value, float):
                column = placeholder.name + f"[{','.join(map(str, index))}]" * bool(index)
                read = float(fields.written(value, placeholder.form))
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
