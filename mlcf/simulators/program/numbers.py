"""Numbers and JSON as programs write them, on a last line or in a whole file."""

from __future__ import annotations

import contextlib
import json
import re
from typing import Any

from mlcf.simulators.protocol import RunError

# Fortran writes 1.0D-3, and drops the letter from a long exponent: 1.0-100.
NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
NOT_FINITE = re.compile(r"[+-]?(?i:nan|infinity|inf)")
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?")
_ASSIGNMENT = re.compile(r"([^=:]*[^\s=:])\s*[=:]\s*(\S+)[^=:\d]*")
_COMMENT = ("#", "!", "%", "//")


class Assignments(dict[str, Any]):
    """The names and values of a file whose every line is `name = value`."""


def parse_number(word: str) -> float | None:
    if match := NUMBER.fullmatch(word) or _LONG_EXPONENT.fullmatch(word):
        return float(f"{match[1]}e{match[2] or 0}")
    return float(word) if NOT_FINITE.fullmatch(word) else None


def parse_ending(text: str) -> Any:
    """The JSON, or the numbers, that end a program's output."""
    lines = text.lstrip("\ufeff").strip().splitlines()
    if not lines:
        raise RunError("gave no result")
    last = lines[-1].strip()
    if last.endswith(("}", "]")):
        # An indented object starts at the last opening brace in the first column.
        opening = [i for i, line in enumerate(lines) if line.startswith(("{", "["))]
        for candidate in [last, *("\n".join(lines[i:]) for i in opening[-1:])]:
            with contextlib.suppress(ValueError, RecursionError):
                return json.loads(candidate)
    if (numbers := numbers_in(last)) is None:
        raise RunError(
            f"ended with {last[:200]!r}, which is not a number or a JSON object. To find a result"
            " elsewhere, name it in `simulator.outputs` or `simulator.patterns`."
        )
    return numbers


def parse_file(text: str) -> Any:
    """A whole result file: JSON, lines of `name = value`, or every line that holds only numbers."""
    text = text.lstrip("\ufeff").strip()
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text)
    lines = [it for it in map(str.strip, text.splitlines()) if it and not it.startswith(_COMMENT)]
    pairs = [match for match in map(_ASSIGNMENT.fullmatch, lines) if match]
    if lines and len(pairs) == len(lines):
        return Assignments(
            (it[1], it[2] if (x := parse_number(it[2])) is None else x) for it in pairs
        )
    if not lines or numbers_in(lines[-1]) is None:
        return parse_ending(text)
    rows = [row for row in map(numbers_in, lines) if row is not None]
    if len(rows) == 1:
        return rows[0]
    return [row[0] for row in rows] if all(len(row) == 1 for row in rows) else rows


def numbers_in(line: str) -> list[float] | None:
    """None unless the line holds only numbers."""
    words = line.replace(";", " ").split()
    numbers = [parse_number(word) for word in re.split(r"\s*[,;]\s*|\s+", line)]
    if None in numbers:
        return None
    if any(map(_DECIMAL_COMMA.fullmatch, words)):
        raise RunError(f"wrote {line[:200]!r}: print decimal points, and spaces between")
    return [number for number in numbers if number is not None]
