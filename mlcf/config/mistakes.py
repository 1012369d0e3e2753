"""All the mistakes of a campaign file, each told once and with its line."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable

from mlcf.config.keys import Campaign
from mlcf.config.yaml_text import Document
from mlcf.core.errors import InputError

# A check gives a message for each mistake, or raises at its first. A message starts with the key
# that is wrong, and names in backticks the others that it rests on.
Check = Callable[[Campaign], Iterable[str | InputError] | None]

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
