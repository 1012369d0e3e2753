"""From what a simulator returns or prints to named, finite numbers."""

from __future__ import annotations

import json
import math
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number
from typing import Any, TypeVar

from mlcf.simulators.protocol import RunError

Value = TypeVar("Value")

# Fortran writes 1.0D-3, and drops the letter from a long exponent: 1.0-100.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?")


def named_outputs(result: Any, names: Sequence[str] | None) -> dict[str, float]:
    """Every finite number in a result. Unnamed, they are `value`, or `value[1]` and so on.

    Those that `names` selects must be there and finite. The others are kept too, so that another
    selection needs no new run.
    """
    if hasattr(result, "_asdict"):
        result = result._asdict()
    if isinstance(result, Mapping):
        cells = dict(cell for key, value in result.items() for cell in _cells(str(key), value))
    else:
        cells = dict(_cells("value", result))
        cells = {"value": cells.popitem()[1]} if len(cells) == 1 else cells
    if not cells:
        raise RunError(f"gave {reprlib.repr(result)}, which holds no output")
    for name, value in select_outputs(cells, names).items():
        if not math.isfinite(_number(value)):
            hint = names is None and len(cells) > 1 and not isinstance(value, Number)
            raise RunError(
                f"gave {reprlib.repr(value)} for {name}, which is not a finite number"
                + ". List the outputs that you want in `simulator.outputs`." * hint
            )
    numbers = {name: _number(value) for name, value in cells.items()}
    return {name: number for name, number in numbers.items() if math.isfinite(number)}


def select_outputs(outputs: dict[str, Value], names: Sequence[str] | None) -> dict[str, Value]:
    """Pick outputs by name, an array's with all its elements; or name those of a bare list."""
    if names is None:
        return outputs
    keys = {
        name: [name] if name in outputs else [key for key in outputs if key.startswith(f"{name}[")]
        for name in names
    }
    missing = [name for name in names if not keys[name]]
    if not missing:
        return {key: outputs[key] for name in names for key in keys[name]}
    if any(key.partition("[")[0] != "value" for key in outputs):
        raise RunError(f"gave no output {missing[0]!r}, only {reprlib.repr(list(outputs))}")
    if len(names) != len(outputs):
        raise RunError(f"gave {len(outputs)} numbers, but `simulator.outputs` names {len(names)}")
    return dict(zip(names, outputs.values(), strict=True))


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


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, Number) else math.nan  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        return math.nan
