"""From what a simulator returns or prints to named, finite numbers."""

from __future__ import annotations

import json
import math
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

from mlcf.simulators.protocol import RunError

# Fortran writes 1.0D-3, and drops the letter from a long exponent: 1.0-100.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?")


def named_outputs(result: Any, names: Sequence[str] | None) -> dict[str, float]:
    """Name a number, a list or a mapping. Unnamed, they are `value`, or `value[1]` and so on."""
    if hasattr(result, "_asdict"):
        result = result._asdict()
    if isinstance(result, Mapping):
        cells: dict[str, Any] = {}
        for key, value in result.items():
            cells.update(_cells(str(key), value))
        outputs = cells if names is None else _chosen(cells, names)
    else:
        outputs = dict(_cells("value", result))
        if names is None and len(outputs) == 1:
            names = ["value"]
        if names is not None:
            if len(names) != len(outputs):
                raise RunError(
                    f"gave {reprlib.repr(result)}, but `simulator.outputs` names {len(names)}"
                )
            outputs = dict(zip(names, outputs.values(), strict=True))
    if not outputs:
        raise RunError(f"gave {reprlib.repr(result)}, which holds no output")
    return {name: _finite(name, value) for name, value in outputs.items()}


def parse_result(text: str) -> Any:
    """Read the JSON, or the numbers, that end a program's output."""
    lines = text.lstrip("\ufeff").strip().splitlines()
    if not lines:
        raise RunError("gave no result")
    last = lines[-1].strip()
    if last.endswith(("}", "]")):
        # An indented object starts at the last opening brace in the first column.
        opening = [i for i, line in enumerate(lines) if line.startswith(("{", "["))]
        for candidate in [last, *("\n".join(lines[i:]) for i in opening[-1:])]:
            try:
                return json.loads(candidate)
            except (ValueError, RecursionError):
                continue
    if any(_DECIMAL_COMMA.fullmatch(word) for word in last.replace(";", " ").split()):
        raise RunError(f"ended with {last[:200]!r}: print decimal points, and spaces between")
    return [_parse_number(word, last) for word in re.split(r"\s*[,;]\s*|\s+", last)]


def _parse_number(word: str, line: str) -> float:
    if match := _NUMBER.fullmatch(word) or _LONG_EXPONENT.fullmatch(word):
        return float(f"{match[1]}e{match[2] or 0}")
    if _NOT_FINITE.fullmatch(word):
        return float(word)
    raise RunError(f"ended with {line[:200]!r}, which is not a number or a JSON object")


def _cells(name: str, value: Any, index: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for i, item in enumerate(value, start=1):
            yield from _cells(name, item, (*index, i))
    else:
        yield (f"{name}[{','.join(map(str, index))}]" if index else name), value


def _chosen(cells: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    chosen = {}
    for name in names:
        keys = [name] if name in cells else [key for key in cells if key.startswith(f"{name}[")]
        if not keys:
            raise RunError(f"gave no output {name!r}, only {reprlib.repr(list(cells))}")
        chosen.update({key: cells[key] for key in keys})
    return chosen


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value) if isinstance(value, Number) else math.nan  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise RunError(f"gave {reprlib.repr(value)} for {name}, which is not a finite number")
    return number
