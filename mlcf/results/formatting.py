"""Numbers, tables and sentences as a reader wants them: no more digits than are right, and
thousands of outputs in a few lines."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.core.errors import Diagnostic

if TYPE_CHECKING:
    import xarray as xr

# The first row holds the headings.
Table = list[list[str]]

_WIDTH = 100
# The most rows of a table in a terminal and on the page.
PRINTED_ROWS, PAGE_ROWS = 40, 200
# Charts for hundreds of outputs would swamp the page.
CHARTED_OUTPUTS = 6
UNKNOWN = "–"
# Significant digits, however small the error. The JSON and the result file have them all.
MOST_DIGITS = 8


def brief(value: float, digits: int = 3) -> str:
    """A few significant digits, with an exponent only for the very large and very small."""
    if math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "unbounded"
    rounded = float(f"{value:.{digits}g}")
    if 10 ** (digits - 1) <= abs(rounded) < 1e9:
        return f"{rounded:,.0f}"
    return f"{rounded:.{digits}g}"


def to_error(value: float, error: float, most: int = MOST_DIGITS) -> str:
    """`value` down to the second significant digit of `error`, or to `most` digits."""
    if not math.isfinite(value):
        return brief(value)
    if not 0 < error < math.inf:
        return f"{value:.6g}" if error else f"{value:.{most}g}"
    return _to_place(value, _exponent(error) - 1, error, most)


def _to_place(value: float, last: int, size: float, most: int) -> str:
    """Down to the digit for 10 to the power of `last`. A smaller value is written as `size` is."""
    first = _exponent(max(abs(value), size))
    last = max(last, first + 1 - most)
    if -7 < first < (12 if last <= 0 else 6):
        return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"
    return f"{value:.{max(_exponent(abs(value) or size) - last, 0)}e}"


def to_interval(value: float, lower: float, upper: float, spread: float) -> str:
    """A figure that is shown without its interval, down to the last digit that this supports.

    It ends between the first and the third digit of the output's `spread`.
    """
    if not (0 < spread < math.inf and math.isfinite(value)):
        return to_error(value, 0) if value else "0"
    half = np.clip(np.nan_to_num((upper - lower) / 2, nan=spread), spread / 1e3, spread)
    last = int(np.clip(round(math.log10(half)), _exponent(spread) - 2, _exponent(spread)))
    return _to_place(value, last, spread, digits_for(value, spread))


def rounded_interval(
    value: float, lower: float, upper: float, most: int = MOST_DIGITS
) -> tuple[str, str, str]:
    """An interval too narrow for `most` digits is rounded outwards, so that it still holds."""
    half = (upper - lower) / 2
    if 0 < half < math.inf and value:
        step = 10.0 ** (_exponent(abs(value)) + 1 - most)
        if half < 10 * step:
            lower, upper = math.floor(lower / step) * step, math.ceil(upper / step) * step
    return to_error(value, half, most), to_error(lower, half, most), to_error(upper, half, most)


def digits_for(value: float, spread: float) -> int:
    """More than usual only for an output that varies by a tiny share of its size."""
    if not 1e-12 * abs(value) < spread < abs(value):
        return MOST_DIGITS
    return max(MOST_DIGITS, _exponent(abs(value) / spread) + 4)


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def counted(count: float, noun: str) -> str:
    """`1 run`, `1,200 runs`."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def _exponent(size: float) -> int:
    return math.floor(math.log10(size))


SHORTENED = (
    "The JSON and the result file have every output. A list over time or space is better named"
    " under `curves`."
)
_LONGEST_LIST = 12
_ELEMENT = re.compile(r"(.*)\[[\d,]+\](?: \(.*\))?")


def long_lists(names: Iterable[str]) -> dict[str, list[int]]:
    """The places of the elements of each array that is too long to show whole."""
    found: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if element := _ELEMENT.fullmatch(name):
            found.setdefault(element[1], []).append(place)
    return {name: places for name, places in found.items() if len(places) > _LONGEST_LIST}


def shortened(table: Table, most: int) -> Table:
    """A table of outputs with only the ends of each long array, and then at most `most` rows."""
    header, *rows = table
    blank, kept = [""] * (len(header) - 1), dict(enumerate(rows))
    for name, places in long_lists(row[0] for row in rows).items():
        for place in places[3:-2]:
            del kept[place]
        kept[places[3]] = [f"… {len(places) - 5:,} more of {name}", *blank]
    rows = [kept[place] for place in sorted(kept)]
    more = [[f"… and {len(rows) - most:,} more", *blank]] * (len(rows) > most)
    return [header, *rows[:most], *more]


def few_warnings(warnings: Sequence[Diagnostic], most: int) -> Sequence[str]:
    """Where there are more than `most`, only the first of each name is given."""
    if len(warnings) <= most:
        return warnings
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        kinds.setdefault(warning.name or warning, []).append(warning)
    return [
        first + f" The JSON has {len(others):,} more like this." * bool(others)
        for first, *others in kinds.values()
    ]


def charted_outputs(dataset: xr.Dataset) -> list[int]:
    """The first outputs. A long list, which has a chart of its own, counts with one element."""
    lists = long_lists(dataset["output"].values).values()
    others = {place for places in lists for place in places[1:]}
    return [it for it in range(dataset.sizes["output"]) if it not in others][:CHARTED_OUTPUTS]


def single_outputs(dataset: xr.Dataset) -> xr.Dataset:
    """Without the outputs that are only a point of a curve."""
    return (
        dataset.isel(output=dataset["point_of"].values == "") if "point_of" in dataset else dataset
    )


def listed(dataset: xr.Dataset, attribute: str) -> list[Any]:
    """An attribute that holds a list."""
    return json.loads(dataset.attrs.get(attribute, "[]"))


def stored_warnings(dataset: xr.Dataset, attribute: str = "warnings") -> list[Diagnostic]:
    return [Diagnostic.read(sentence) for sentence in listed(dataset, attribute)]


def text_array(values: Any) -> Any:
    """Strings as netCDF stores them at any length."""
    return np.array(values, dtype=object)


def paragraphs(sentences: Sequence[str]) -> str:
    """Each on lines of its own, wrapped for a terminal."""
    return "\n".join(
        textwrap.fill(printable(sentence), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for sentence in sentences
        if sentence
    )


def finite(value: float) -> float | None:
    """For JSON, which has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None


def printable(text: str) -> str:
    """Users' text, without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
