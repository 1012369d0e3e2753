"""A value in a format such as `10.3f`, whose width is a field that the text must fit."""

from __future__ import annotations

import json
import re
from decimal import Decimal
from typing import Any

from mlcf.core.errors import CampaignError

FORMAT = r"[<>]?[+ ]?\d*(?:\.\d+)?[deEfgGs]?"
_PARTS = re.compile(r"([<>]?)([+ ]?)(\d*)(\.\d+)?(\w?)")
_FEWEST_DIGITS = 3
# CalculiX and others read only so many characters of a number, and would cut its exponent short.
# Without an exponent they lose only the last digits, and other programs still get them all.
_LONGEST_NUMBER, _SMALLEST_PLAIN = 20, 1e-13


class TooWide(CampaignError):
    """This stops the campaign: dropping the runs with long values would bias the result."""


def width(form: str | None) -> int:
    """Of the field; 0 if there is none. No number fits the 1 of `1.6e`, which is only a habit."""
    _, _, digits, precision, _ = _parts(form)
    return 0 if precision and int(digits or 0) <= 2 else int(digits or 0)


def written(value: Any, form: str | None) -> str:
    """The value as Python formats it, or with fewer digits if that is too wide for its field."""
    align, sign, _, precision, kind = _parts(form)
    if value is None or isinstance(value, bool | dict):
        value, form, kind = json.dumps(value, default=str), f"{align}{width(form) or ''}", ""
    if kind == "d":
        value = _whole(value)
    elif (kind and kind != "s") or (precision and isinstance(value, int)):
        value = float(value)
    text, room = format(value, form or ""), width(form)
    small = isinstance(value, float) and _SMALLEST_PLAIN <= abs(value) < 1
    if small and not form and len(text) > _LONGEST_NUMBER:
        return format(Decimal(text), "f")
    if not room or len(text) <= room:
        return text
    if not isinstance(value, float) or (shorter := _fitted(value, sign, kind, room)) is None:
        raise TooWide(
            f"{text.strip()} needs {len(text)} characters, but its field is {room} wide. Widen the"
            " field, or leave the width out if the program does not read fixed columns."
        )
    return format(shorter, f"{align or '>'}{room}")


def _parts(form: str | None) -> tuple[str, ...]:
    match = _PARTS.fullmatch(form or "")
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
