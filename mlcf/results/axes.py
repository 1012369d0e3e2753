"""A plot's axes, with ticks at round numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats


@dataclass(frozen=True)
class Axis:
    """It spans `low` to `high`, in logarithms if it is `logarithmic`. `ticks` have their labels."""

    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def scale(self, start: float, end: float) -> Callable[[Floats], Floats]:
        """From values to pixels."""

        def place(values: Floats) -> Floats:
            along = np.log10(values) if self.logarithmic else values
            return start + (along - self.low) / (self.high - self.low) * (end - start)

        return place


def linear_axis(values: Floats, most: int) -> Axis:
    """With up to about `most` ticks at round numbers."""
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    size = max(abs(low), abs(high))
    constant = high - low <= 1e-12 * size + 1e-300
    margin = 0.05 * ((size if size > 1e-300 else 1) if constant else high - low)
    low, high = (0.0 if low == 0 < high else low - margin), high + margin
    power = math.floor(math.log10((high - low) / most))
    step = next(
        it * 10.0**power for it in (1, 2, 5, 10, 20) if it * 10.0**power * most >= high - low
    )
    ticks = [it * step for it in range(math.ceil(low / step), math.floor(high / step) + 1)]
    first, last = (math.floor(math.log10(it) + 1e-9) for it in (max(-low, high), step))
    form = f".{max(-last, 0)}f" if -4 < first < 6 else f".{max(first - last, 0)}e"
    return Axis(low, high, {it: format(it, form) if it else "0" for it in ticks or [low]})


def logarithmic_axis(values: Floats) -> Axis:
    low, high = np.log10([values.min(), values.max()] if len(values) else [1, 1]).tolist()
    middle, half = (low + high) / 2, max(0.55 * (high - low), 0.5)
    low, high = middle - half, middle + half
    powers = range(max(math.floor(low), -307), min(math.ceil(high), 307) + 1, math.ceil(half / 3))
    ticks = [it * 10.0**power for power in powers for it in ((1, 2, 5) if half < 1.1 else (1,))]
    shown = [it for it in ticks if low <= math.log10(it) <= high]
    return Axis(low, high, {it: f"{it:g}" for it in shown or [10**middle]}, logarithmic=True)
