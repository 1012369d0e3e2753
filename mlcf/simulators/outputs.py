"""From what a simulator gives to named, finite numbers."""

from __future__ import annotations

import functools
import itertools
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any, TypeVar

from mlcf.simulators.protocol import RunError

Value = TypeVar("Value")


def named_outputs(result: Any, names: Sequence[str] | None) -> dict[str, float]:
    """Every finite number in a result. Unnamed, they are `value`, or `value[1]` and so on.

    Those that `names` selects must be there and finite. The others are kept too, so that another
    selection needs no new run.
    """
    if hasattr(result, "_asdict"):
        result = result._asdict()
    # A tuple may hold a list for each name, as `return time, level` does.
    if names and isinstance(result, tuple) and len(result) == len(names):
        parts = [[cell for _, cell in _cells("", part)] for part in result]
        if any(len(part) > 1 for part in parts):
            result = dict(zip(names, (it[0] if len(it) == 1 else it for it in parts), strict=True))
    if isinstance(result, Mapping):
        each = (_cells(str(key), value) for key, value in result.items())
        cells = dict(itertools.chain.from_iterable(each))
    else:
        cells = dict(_cells("value", result))
        cells = {"value": cells.popitem()[1]} if len(cells) == 1 else cells
    if not cells:
        raise RunError(f"gave {reprlib.repr(result)}, which holds no output")
    chosen = select_outputs(cells, names)
    if {*map(type, cells.values())} == {float} and all(map(math.isfinite, cells.values())):
        return cells
    for name, value in chosen.items():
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
    keys = {name: _keys_of(name, outputs) for name in names}
    missing = [name for name in names if not keys[name]]
    if not missing:
        return {name + key[len(name) :]: outputs[key] for name in names for key in keys[name]}
    if any(key.partition("[")[0] != "value" for key in outputs):
        raise RunError(f"gave no output {missing[0]!r}, only {reprlib.repr(list(outputs))}")
    if len(names) != len(outputs):
        raise RunError(f"gave {len(outputs)} numbers, but `simulator.outputs` names {len(names)}")
    return dict(zip(names, outputs.values(), strict=True))


def summarised(names: Iterable[str]) -> str:
    """For a message: the names, with a long list's elements as its first and its last."""
    stems: dict[str, list[str]] = {}
    for name in names:
        stems.setdefault(name.partition("[")[0], []).append(name)
    each = (", ".join(it) if len(it) < 5 else f"{it[0]} to {it[-1]}" for it in stems.values())
    return ", ".join(each)


def _keys_of(name: str, outputs: Mapping[str, Any]) -> list[str]:
    """In lower case, too, as a program's run keeps the names that nobody asked for."""
    for spelling in (name, name.lower()):
        if spelling in outputs:
            return [spelling]
        if elements := [key for key in outputs if key.startswith(f"{spelling}[")]:
            return elements
    return []


def _cells(name: str, value: Any, index: tuple[int, ...] = ()) -> Iterable[tuple[str, Any]]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return [(f"{name}[{','.join(map(str, index))}]" if index else name, value)]
    if not index and {*map(type, value)} <= {float, int}:
        return zip(_element_names(name, len(value).bit_length()), value, strict=False)
    parts = (_cells(name, item, (*index, i)) for i, item in enumerate(value, start=1))
    return itertools.chain.from_iterable(parts)


@functools.lru_cache(maxsize=64)
def _element_names(name: str, bits: int) -> list[str]:
    """Kept, as a curve has thousands of elements in every run."""
    return [f"{name}[{i}]" for i in range(1, 2**bits)]


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, Number) else math.nan  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        return math.nan
