"""Events such as `deflection > 0.02 or stress > 3e8`. They are parsed, and never run as code."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import TINY

if TYPE_CHECKING:
    from mlcf.core.runs import Floats

_TOKEN = re.compile(
    r"""("[^"]*"|'[^']*'|`[^`]*`|[<>=!]=?|[≤≥()]|(?<![^\s)])(?:and|or)(?![^\s(]))""", re.IGNORECASE
)
_SIGNS = {">": ">", ">=": ">=", "≥": ">=", "<": "<", "<=": "<=", "≤": "<="}
_ARITHMETIC = re.compile(r"[+*^;&|]|\s[-/]\s|^-|^not\s")
_DEEPEST = 30


@dataclass(frozen=True)
class Comparison:
    """`larger` exceeds `smaller`. Each is an output's name or a number."""

    larger: str | float
    smaller: str | float
    or_equal: bool = False

    @property
    def outputs(self) -> list[str]:
        return [side for side in (self.larger, self.smaller) if isinstance(side, str)]

    def margin(self, values: Floats, names: Sequence[str], scales: Floats) -> Floats:
        """(n,) positive where the event happens, from (n, k) outputs with these (k,) spreads."""
        larger, smaller = (
            values[:, names.index(side)] if isinstance(side, str) else side
            for side in (self.larger, self.smaller)
        )
        gap = np.subtract(larger, smaller) / max(scales[names.index(it)] for it in self.outputs)
        return np.where(gap == 0, TINY if self.or_equal else -TINY, gap)


@dataclass(frozen=True)
class Joined:
    """All of the parts happen, or any of them."""

    parts: tuple[Event, ...]
    every: bool

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.outputs))

    def margin(self, values: Floats, names: Sequence[str], scales: Floats) -> Floats:
        each = [part.margin(values, names, scales) for part in self.parts]
        return np.min(each, axis=0) if self.every else np.max(each, axis=0)


Event = Comparison | Joined


def parse_event(text: str) -> Event:
    """Comparisons of outputs and numbers, joined by `and` and `or`, with brackets.

    `and` binds more tightly than `or`, and `1 < y < 2` is both of its comparisons.
    """
    parser = _Parser(text)
    event = parser.either(0)
    if parser.tokens:
        parser.refuse(f"has {parser.tokens[0]!r} where `and`, `or` or its end should be")
    return event


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [token.strip() for token in _TOKEN.split(text) if token.strip()]

    def either(self, depth: int) -> Event:
        parts = [self._both(depth)]
        while self._takes("or"):
            parts.append(self._both(depth))
        return _joined(parts, every=False)

    def _both(self, depth: int) -> Event:
        parts = [self._single(depth)]
        while self._takes("and"):
            parts.append(self._single(depth))
        return _joined(parts, every=True)

    def _single(self, depth: int) -> Event:
        if depth > _DEEPEST:
            self.refuse("has too many brackets")
        if self._takes("("):
            event = self.either(depth + 1)
            if not self._takes(")"):
                self.refuse("lacks a closing bracket")
            return event
        left, parts = self._side(), list[Event]()
        while self.tokens and self.tokens[0] in _SIGNS:
            sign, right = _SIGNS[self.tokens.pop(0)], self._side()
            if isinstance(left, float) and isinstance(right, float):
                self.refuse("compares two numbers")
            sides = (left, right) if sign.startswith(">") else (right, left)
            parts.append(Comparison(*sides, or_equal=sign.endswith("=")))
            left = right
        if not parts:
            self.refuse(f"needs <, <=, > or >= after {left!r}")
        return _joined(parts, every=True)

    def _side(self) -> str | float:
        token = self.tokens.pop(0) if self.tokens else ""
        if len(token) > 2 and token[0] == token[-1] and token[0] in "\"'`":
            return token[1:-1]
        if not token or _TOKEN.fullmatch(token):
            self.refuse(
                f"lacks an output or a number {f'before {token!r}' if token else 'at its end'}"
            )
        try:
            number = float(token.replace("−", "-"))
        except ValueError:
            if _ARITHMETIC.search(token) or re.match(r"[\d.]+(\s|,|%)", token):
                self.refuse(f"has {token!r}, which is neither an output nor a plain number")
            return token
        if not math.isfinite(number):
            self.refuse(f"has {token!r}, which is not a finite number")
        return number

    def _takes(self, word: str) -> bool:
        found = bool(self.tokens) and self.tokens[0].lower() == word
        del self.tokens[: int(found)]
        return found

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(
            f"The event {self.text!r} {fault}. Compare outputs with numbers or with each other, as"
            " in `stress > 3e8 or gap <= 0`. Put an unusual name in quotes, and have the simulator"
            " give any formula as an output."
        )


def _joined(parts: Sequence[Event], *, every: bool) -> Event:
    return parts[0] if len(parts) == 1 else Joined(tuple(parts), every)
