"""All the mistakes of a campaign file, each told once, in its own terms and with its line."""

from __future__ import annotations

import re
import textwrap
import types
import typing
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mlcf.config.checks import Check
from mlcf.config.keys import Campaign
from mlcf.config.yaml_text import Document, Place, key_of
from mlcf.core.errors import InputError
from mlcf.core.wording import closest

_MOST_SHOWN = 40


class Mistakes:
    """A key that is wrong is doubted from then on, so that one mistake gives one message."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._found: list[tuple[int | None, str]] = list(document.repeated)
        self._doubted: set[str] = set()

    def add(self, message: str) -> None:
        lines = (self._document.line(key) for key in _keys(message))
        self._found.append((next(filter(None, lines), None), message))

    def doubt(self, key: str) -> None:
        self._doubted.add(key)

    def doubts(self, key: str) -> bool:
        return key in self._doubted

    def gather(self, check: Check, campaign: Campaign) -> None:
        messages = []
        try:
            for message in check(campaign) or ():
                messages.append(str(message))
        except InputError as error:
            messages.append(str(error))
        except Exception:
            # A check may count on what an earlier one has found wrong.
            if not self._found:
                raise
        new = [message for message in messages if not self._follows(message)]
        for message in new:
            self.add(message)
        self._doubted |= {_keys(message)[0] for message in new}

    def raise_any(self) -> None:
        found = sorted(dict.fromkeys(self._found), key=lambda it: it[0] or float("inf"))
        messages = [f"Line {line}: {text}" if line else text for line, text in found]
        if len(messages) > _MOST_SHOWN:
            messages[_MOST_SHOWN:] = [f"And {len(messages) - _MOST_SHOWN:,} more mistakes."]
        if messages:
            raise InputError("\n".join(textwrap.indent(it, "    ").lstrip() for it in messages))

    def _follows(self, message: str) -> bool:
        """Whether the message may be no more than the result of a mistake that is known."""
        subject, *others = _keys(message)
        section = subject.partition(".")[0]
        named = {subject, *others, *(f"{section}.{key}" for key in others)}
        inside = tuple(f"{key}{mark}" for key in self._doubted for mark in ".[")
        return bool(named & self._doubted) or subject.startswith(inside)


def _keys(message: str) -> list[str]:
    """The key that a message starts with, as in "costs[1]: ...", and those in backticks."""
    keys = [it.partition(": ")[0] for it in re.findall(r"`([^`]+)`", message)]
    start = message.partition(": ")[0]
    leads = "`" not in start and re.match(r"\w+($|[.\[])", start)
    return [start, *keys] if leads or not keys else keys


_GONE = object()
_MISSING = "is missing. Add it"
# It takes the place of an input that is wrong, whose name the other checks still need.
_ANY_INPUT = {"distribution": "normal", "mean": 0, "sd": 1}


def validate(content: dict[str, Any], document: Document, mistakes: Mistakes) -> Campaign:
    """The campaign without the keys that are wrong, so that the rest can be checked."""
    tried: set[Place] = set()
    while True:
        try:
            return Campaign.model_validate(content)
        except ValidationError as error:
            details = [(*_locate(detail["loc"]), detail) for detail in error.errors()]
        # Where only text will do, as for the output NO or the version 1.10, it was meant as text.
        if words := {
            place: typed
            for place, _, detail in details
            if detail["type"] == "string_type"
            and place == detail["loc"]
            and place not in tried
            and detail["input"] is not None
            and (typed := document.typed(place))
        }:
            for place, typed in words.items():
                content = replaced(content, place, typed)
            tried.update(words)
            continue
        problems: dict[Place, list[str]] = {}
        for place, section, detail in details:
            problems.setdefault(place, []).append(_explain(place, section, detail, mistakes))
        for place, found in problems.items():
            if found != [_MISSING] or not mistakes.doubts(key_of(place)):
                mistakes.add(f"`{key_of(place)}` {', or '.join(dict.fromkeys(found))}.")
        before = content
        for place, _, detail in details:
            gone, stand_in = _to_remove(place[:-1] if detail["type"] == "missing" else place)
            mistakes.doubt(key_of(gone))
            content = replaced(content, gone, stand_in)
        if not isinstance(content, dict) or repr(content) == repr(before):
            mistakes.raise_any()


def replaced(content: Any, place: Place, value: Any) -> Any:
    """A copy with one value changed, because YAML's aliases share theirs. It may be gone."""
    if not place:
        return value
    first = place[0]
    if isinstance(content, list) and isinstance(first, int):
        return [*content[:first], replaced(content[first], place[1:], value), *content[first + 1 :]]
    if not isinstance(content, dict) or first not in content:
        return content
    changed = content | {first: replaced(content[first], place[1:], value)}
    return {key: item for key, item in changed.items() if item is not _GONE}


def _to_remove(place: Place) -> tuple[Place, Any]:
    """A list goes as a whole, because the others count its entries."""
    if len(place) > 1 and place[0] == "inputs":
        return place[:2], _ANY_INPUT
    ends = [number for number, part in enumerate(place) if isinstance(part, int)]
    return place[: ends[0]] if ends else place, _GONE


def _explain(
    place: Place, section: type[BaseModel], detail: ErrorDetails, mistakes: Mistakes
) -> str:
    if detail["type"] == "missing":
        return _MISSING
    if detail["type"] == "extra_forbidden":
        fix, meant = _known_key(place, section)
        if meant:
            mistakes.doubt(meant)
        return f"is not a known key. {fix}"
    given = str(detail["input"])[:60]
    if detail["type"] in ("model_type", "dict_type"):
        return f"should hold keys and values, as in `{{key: value}}` (it is {given!r})"
    if detail["type"] == "list_type":
        return f"should be a list in brackets, as in `[first, second]` (it is {given!r})"
    wanted = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
    wanted = wanted.split(", unable to")[0].replace("a valid string", "text")
    choices = re.findall(r"'(.*?)'", wanted) if detail["type"] == "literal_error" else []
    close = closest(given.lower(), choices)
    return f"{wanted} (it is {given!r}{f'; did you mean {close!r}?' if close else ''})"


def _known_key(place: Place, section: type[BaseModel]) -> tuple[str, str | None]:
    """The fix for an unknown key, and the key that was probably meant."""
    typed, known = str(place[-1]).lower(), list(section.model_fields)
    homes = [""] * (typed in Campaign.model_fields and section is not Campaign) + [
        f"{name}."
        for name, field in Campaign.model_fields.items()
        for kind in (field.annotation, *typing.get_args(field.annotation))
        if _is_section(kind) and kind is not section and typed in kind.model_fields
    ]
    if close := closest(typed, known, cutoff=0.85 if homes else 0.6):
        return f"Replace it with `{close}`, or remove it", key_of((*place[:-1], close))
    if homes:
        where = " or ".join(f"under `{it[:-1]}`" if it else "to the top level" for it in homes)
        return f"Move it {where}, or remove it", homes[-1] + typed
    return f"Remove it, or use one of: {', '.join(known)}", None


def _is_section(kind: Any) -> typing.TypeGuard[type[BaseModel]]:
    return isinstance(kind, type) and not typing.get_args(kind) and issubclass(kind, BaseModel)


def _locate(location: Place) -> tuple[Place, type[BaseModel]]:
    """The key as the user wrote it, without the names of union members, and its section."""
    place: Place = ()
    section: type[BaseModel] = Campaign
    annotation: Any = Campaign
    for part in location:
        if typing.get_origin(annotation) in (types.UnionType, typing.Union):
            members = [m for m in typing.get_args(annotation) if m is not type(None)]
            if len(members) > 1:
                break
            annotation = members[0]
        place += (part,)
        if _is_section(annotation):
            section = annotation
            field = section.model_fields.get(str(part))
            annotation = field.annotation if field else Any
        else:
            annotation = (typing.get_args(annotation) or (Any,))[-1]
    return place, section
