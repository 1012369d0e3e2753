"""Numbers as a reader wants them: no more digits than they have earned."""

from __future__ import annotations

import math

UNKNOWN = "–"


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


def to_error(value: float, error: float) -> str:
    """`value` down to the second significant digit of `error`."""
    if not math.isfinite(value):
        return brief(value)
    if not 0 < error < math.inf:
        return f"{value:.6g}" if error else f"{value:.15g}"
    last = _exponent(error) - 1
    first = _exponent(max(abs(value), error))
    last = max(last, first - 15)
    if -7 < first < 12:
        return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"
    return f"{value:.{max(_exponent(abs(value) or error) - last, 0)}e}"


def counted(count: float, noun: str) -> str:
    """`1 run`, `1,200 runs`."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def _exponent(size: float) -> int:
    return math.floor(math.log10(size))
