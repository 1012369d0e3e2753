"""The phrases that many messages share: a likely spelling, and a short list of names."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_LONGEST_ITEM = 60


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known word that is spelt most like this one, if any is alike by `cutoff`."""
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=cutoff)), None)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest word, after a space, or else nothing."""
    meant = closest(word, known)
    return "" if meant is None else f" Did you mean {meant!r}?"


def listing(items: Iterable[object], most: int = 12) -> str:
    """List the first few items, and say how many more there are."""
    shown = [str(item)[:_LONGEST_ITEM] for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
