"""Numbers as a reader wants them: no more digits than they have earned."""

from __future__ import annotations

import math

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
    last = _exponent(error) - 1
    first = _exponent(max(abs(value), error))
    last = max(last, first + 1 - most)
    if -7 < first < (12 if last <= 0 else 6):
        return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"
    return f"{value:.{max(_exponent(abs(value) or error) - last, 0)}e}"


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
