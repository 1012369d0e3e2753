"""Numbers such as −9999 or −1e10, which a program writes where it has no value."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mlcf.core.errors import InputError, pointer
from mlcf.core.runs import Floats
from mlcf.formats.table import Table

NONE = "none"

_DECLARED = re.compile(
    r"(?:(?:missing|fill|no_? ?data)[ _]?values?\s*[:=]?|(?:missing|_?fill|no_?data)\s*=)\s*"
    r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)(?![\w.]|\s+of\b)",
    re.IGNORECASE,
)
# The ends of integers and of floats, netCDF's defaults, and the fill value of well logs.
_LIMITS = np.array(
    [999.25, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1, 2**63, 9.96921e36, 3.402823e38]
)
_LARGEST = 1e300
# How many of the smallest and the largest values of a column are looked at.
_ENDS = 4
# A value is far from the others beyond so many times their range.
_FAR = 3


def without_fill_values(
    table: Table, names: Sequence[str], stated: Sequence[str]
) -> tuple[Floats, list[str]]:
    """The columns' numbers with NaN for each fill value, and warnings on what was assumed.

    A number is taken for one if it looks like one and lies far from the column's other numbers.
    With `stated` fill values, nothing is guessed.
    """
    values = table.matrix(names, required=False)
    declared = [it for line in table.preamble for it in _DECLARED.findall(line)]
    for number in [_number(text) for text in stated or declared if text.lower() != NONE]:
        # A file of single precision has the nearest such number.
        with np.errstate(over="ignore"):
            found = (values == number) | (values == float(np.float32(number)))
        if found.any():
            table.notes.append(f"Taken as no value: {number:g}, in {table.places(found.any(1))}.")
        values[found] = np.nan
    warnings = []
    for name, column in zip(() if stated else names, values.T, strict=False):
        sure, doubtful = _suspects(column)
        for number in sure:
            warnings.append(
                f"{name} is {number:.10g} in {table.places(column == number)}. That looks like a "
                "fill value, and is taken as missing. If it is a real result, add --missing none."
                + pointer("fill-value")
            )
            column[column == number] = np.nan
        warnings += [
            f"{name} is exactly {number:.10g} in {table.places(column == number)}, unlike its "
            "other values. That is taken as a real result. If it is a fill value for a failed run, "
            f"add --missing={number!r}; if not, --missing none." + pointer("fill-value")
            for number in doubtful
        ]
    return values, warnings


def refuse_fill_values(table: Table, inputs: Sequence[str], way_out: str = "") -> None:
    for name in inputs:
        column = table.columns[name].numbers
        table.refuse(
            np.isin(column, _suspects(column)[0]),
            name,
            "looks like a fill value, and a run needs all its inputs. Correct it, or remove the "
            f"row.{way_out}",
        )


def _suspects(column: Floats) -> tuple[list[float], list[float]]:
    """The values that are almost surely fill values, and those that may be."""
    distinct, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    ends = np.unique(np.append(distinct[:_ENDS], distinct[-_ENDS:])).tolist()
    typical = [number for number in ends if _is_typical(number)]
    others = distinct[~np.isin(distinct, typical)]
    if not len(others):
        return [], []
    sure = [number for number in typical if _is_beyond(number, others)]
    # Zero or a large loss is a real output, and so may be a count of 99.
    sure = [it for it in sure if it < 0 or (it > 1000 and (len(others) > 2 or _is_nines(it)))]
    doubtful = []
    # Among results with many digits, a round one is no coincidence.
    precise = len(others) > 4 and np.mean(others != others.round()) > 0.5
    for number in {*ends, *distinct[np.isin(distinct, (-999, -9999, 9999))].tolist()} - {*sure}:
        rest = others[others != number]
        if _is_typical(number):
            odd = precise or _is_beyond(number, rest)
        else:
            repeated = counts[distinct == number][0] > 1 and number == round(number)
            far = precise and (repeated or number in (0, -1)) and _is_far(number, rest)
            odd = far or (precise and number == -1 and rest.min() >= 0)
        if odd:
            doubtful.append(number)
    return sure, sorted(doubtful)


def _is_typical(number: float) -> bool:
    size = abs(number)
    if size < 99:
        return False
    power = re.fullmatch(r"1\.0+e\+\d+", f"{size:.6e}") and size >= (1e6 if number < 0 else 1e9)
    # Large limits are often printed with six digits.
    limit = np.abs(size - _LIMITS) <= np.where(_LIMITS > 1e9, 5e-6 * _LIMITS, 0)
    return bool(power or _is_nines(size) or size in (7777, 8888) or limit.any() or size > _LARGEST)


def _is_nines(size: float) -> bool:
    """99, 999.9, 9999 or 9.99e33, but not 99.9, which may be a percentage."""
    digits, _, exponent = f"{size:.6e}".partition("e")
    nines = digits.replace(".", "").rstrip("0")
    whole = len(nines) > int(exponent) and (size == 99 or size > 100)
    long = f"{size:.15g}".strip("9.") == "" and size > 100
    return long or (set(nines) == {"9"} and (whole or (size > 1e9 and len(nines) > 1)))


def _is_far(number: float, others: Floats) -> bool:
    low, high = float(others.min()), float(others.max())
    return max(low - number, number - high) > _FAR * (high - low)


def _is_beyond(number: float, others: Floats) -> bool:
    """Of another sign than all the others, or far from them and of another size."""
    sizes = np.abs(others)
    other_size = not sizes.min() / 2 <= abs(number) <= 2 * float(sizes.max())
    opposite = others.min() >= 0 if number < 0 else others.max() <= 0
    return bool(opposite or (other_size and _is_far(number, others)))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--missing {text}: give a number, as in --missing=-9999, or {NONE}."
        ) from None
