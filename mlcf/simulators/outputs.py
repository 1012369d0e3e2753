"""From what a simulator gives to named, finite numbers."""

from __future__ import annotations

import functools
import itertools
import math
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any, TypeVar

from mlcf.simulators.protocol import RunError

if TYPE_CHECKING:
    from mlcf.core.runs import Floats

Value = TypeVar("Value")

# This leaves room for a mesh of 100,000 nodes with its coordinates and 17 values at each node.
MOST_OUTPUTS = 2_000_000
# An array of so many numbers is kept whole, under a name with its shape, such as `nodes[:5000,:2]`.
_FEWEST_KEPT_WHOLE = 1024
WHOLE = "[:"
_ELEMENT = re.compile(r"(.*)\[(\d+(?:,\d+)*)\]")


def named_outputs(result: Any, names: Sequence[str] | None) -> dict[str, Any]:
    """Every finite number in a result. Unnamed, they are `value`, or `value[1]` and so on.

    Those that `names` selects must be there and finite. The others are kept too, so that another
    selection needs no new run. A large array is kept whole, as naming its elements is slow.
    """
    result = _within_limit(labelled(result, names), names)
    # A tuple may hold a list for each name, as `return time, level` does.
    if names and isinstance(result, tuple) and _count(result) > len(result) == len(names):
        result = dict(zip(names, map(_squeezed, result), strict=True))
    if isinstance(result, Mapping):
        each = (_whole(str(key), it, names) or _cells(str(key), it) for key, it in result.items())
        cells = dict(itertools.chain.from_iterable(each))
    elif "value" in (names or ["value"]) and (whole := _whole("value", result, names)):
        return dict(whole)
    else:
        cells = dict(_cells("value", result))
        cells = {"value": cells.popitem()[1]} if len(cells) == 1 else cells
    if not cells:
        raise RunError(f"gave {reprlib.repr(result)}, which holds no output")
    chosen = select_outputs(cells, names)
    if {*map(type, cells.values())} == {float} and all(map(math.isfinite, cells.values())):
        return cells
    for name, value in chosen.items():
        if WHOLE not in name and not math.isfinite(_number(value)):
            hint = names is None and len(cells) > 1 and not isinstance(value, Number)
            raise RunError(
                f"gave {reprlib.repr(value)} for {name}, which is not a finite number"
                + ". List the outputs that you want in `simulator.outputs`." * hint
            )
    numbers = {name: it if WHOLE in name else _number(it) for name, it in cells.items()}
    return {name: it for name, it in numbers.items() if WHOLE in name or math.isfinite(it)}


def _whole(name: str, value: Any, names: Sequence[str] | None) -> list[tuple[str, Any]]:
    """A copy of a large array of finite numbers with its name, unless an element is asked for."""
    if _count(value) < _FEWEST_KEPT_WHOLE or any(it.startswith(f"{name}[") for it in names or ()):
        return []
    import numpy as np

    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return []
    if array.dtype.kind not in "fiub" or np.ma.is_masked(value) or not np.isfinite(array).all():
        return []
    shape = ",:".join(map(str, array.shape))
    return [(f"{name}{WHOLE}{shape}]", np.array(array, dtype="<f8", order="C"))]


def _squeezed(part: Any) -> Any:
    """A part of a tuple that has one row or column is a list, and one of one element a number."""
    count = _count(part)
    if count >= _FEWEST_KEPT_WHOLE or (count > 1 and 1 < len(part) < count):
        return part
    cells = [cell for _, cell in _cells("", part)]
    return cells[0] if len(cells) == 1 else cells


def element_names(name: str) -> list[str]:
    """The names of the elements of an array that was kept whole, with the last index fastest."""
    stem, _, shape = name.rpartition(WHOLE)
    axes = (map(str, range(1, int(size) + 1)) for size in shape[:-1].split(",:"))
    return [f"{stem}[{','.join(index)}]" for index in itertools.product(*axes)]


def by_element(outputs: Mapping[str, Any]) -> dict[str, float]:
    """The outputs with a name for every number."""
    each = (
        zip(element_names(name), it.ravel().tolist(), strict=True)
        if WHOLE in name
        else [(name, it)]
        for name, it in outputs.items()
    )
    return dict(itertools.chain.from_iterable(each))


def arrays_among(names: Iterable[str]) -> dict[str, dict[str, tuple[int, ...]]]:
    """For each array among the names of single numbers, each element's index from 0."""
    arrays: dict[str, dict[str, tuple[int, ...]]] = {}
    for name in names:
        if match := _ELEMENT.fullmatch(name):
            arrays.setdefault(match[1], {})[name] = tuple(int(it) - 1 for it in match[2].split(","))
    return arrays


def labelled(result: Any, names: Sequence[str] | None) -> Any:
    """A named tuple, a NumPy record, or a pandas Series or DataFrame, as a mapping of its labels.

    A Series stays a list if its labels are not words, or if `names` has none of them.
    """
    if hasattr(result, "_asdict"):
        return result._asdict()
    if hasattr(result, "iloc") and result.ndim == 2:
        return {label: column.to_numpy() for label, column in result.items()}
    if fields := getattr(getattr(result, "dtype", None), "names", None):
        labels, parts = list(fields), [result[field] for field in fields]
    elif hasattr(result, "iloc") and result.index.inferred_type == "string":
        labels, parts = result.index.tolist(), result.tolist()
    else:
        return result
    if len(set(labels)) < len(labels):
        raise RunError(f"gave a Series with a label twice: {reprlib.repr(labels)}")
    spelled = {name.casefold(): name for name in names or () if name not in labels}
    labels = [it if it in (names or ()) else spelled.get(it.casefold(), it) for it in labels]
    return dict(zip(labels, parts, strict=True)) if not names or {*names} & {*labels} else result


def _within_limit(result: Any, names: Sequence[str] | None) -> Any:
    """The result, or only its parts that are asked for if all of it has too many numbers."""
    if (count := _count(result)) > MOST_OUTPUTS and names and isinstance(result, Mapping):
        stems = {name.partition("[")[0] for name in names} | set(names)
        result = {name: part for name, part in result.items() if name in stems}
        count = _count(result)
    if count > MOST_OUTPUTS:
        raise RunError(
            f"gave {count:,} numbers, and the limit for one run is {MOST_OUTPUTS:,}. Give fewer, or"
            " pick some by name in `simulator.outputs`."
        )
    return result


def _count(value: Any) -> int:
    if isinstance(value, float):
        return 1
    if isinstance(value, Mapping):
        return sum(map(_count, value.values()))
    if isinstance(value, list | tuple):
        return len(value) if {*map(type, value)} <= {float, int} else sum(map(_count, value))
    return math.prod(getattr(value, "shape", ()))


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


def split_events(axis: Floats | None, values: Floats) -> tuple[Floats | None, Floats]:
    """A curve whose grid repeats a place at an event, on a grid that increases.

    The value before the event moves just ahead of it. A further point on each side keeps that
    side's slope, so that the jump does not bend the curve beside it.
    """
    import numpy as np

    if axis is None or len(axis) != len(values) or (np.diff(axis) != 0).all():
        return axis, values
    steps = np.diff(axis)
    # Where most places repeat, they were printed with too few digits, and are no events.
    if not (steps >= 0).all() or 3 * np.count_nonzero(steps) <= len(steps):
        return axis, values
    gap = max(1e-7 * steps[steps > 0].min(), 4 * np.spacing(np.abs(axis).max()))
    starts = np.flatnonzero(steps)
    after_event = np.append(False, steps == 0)[starts]
    before_event = np.append(steps == 0, False)[starts + 1]
    # Each step offers two points at either end, of which those beside an event are used.
    left, right = axis[starts], axis[starts + 1]
    places = np.column_stack([left, left + gap, right - 2 * gap, right - gap])
    used = np.column_stack([np.ones_like(after_event), after_event, before_event, before_event])
    shares = (places - left[:, None]) / steps[starts, None]
    lines = values[starts, None] + shares * np.diff(values)[starts, None]
    return np.append(places[used], axis[-1]), np.append(lines[used], values[-1])


def summarised(names: Iterable[str]) -> str:
    """For a message: the names, with a long list's elements as its first and its last."""
    stems: dict[str, list[str]] = {}
    for name in names:
        stem = name.partition("[")[0]
        stems.setdefault(stem, []).append(name.replace(WHOLE, "[1:").replace(",:", ",1:"))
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
