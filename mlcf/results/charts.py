"""Small charts as SVG text, and the colours that all figures share.

Matplotlib would add over a second to every campaign, so it draws only the figures for print."""

from __future__ import annotations

import base64
import html
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.runs import Floats

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
COLOURS = {
    "auto": "#D55E00",
    "mlcf": "#0072B2",
    "mlcf-optimal": "#56B4E9",
    "mlcf-split": "#44AA99",
    "mlcf-qmc": "#332288",
    "mlcf-lhs": "#88CCEE",
    "mlcf-mlmc-sizes": "#882255",
    "mlcf-preconditioned": "#AA4499",
    "mlcf-median": "#99DDFF",
    "mlmc": "#E69F00",
    "mlmc-qmc": "#F0E442",
    "mlbq": "#CC79A7",
    "cf": "#009E73",
    "mc": "#999999",
    "mc-tuned": "#000000",
    "mlmcrg": "#CC6677",
    "mlmcrg-many": "#DDCC77",
    "mlmcrg-decaying": "#EE8866",
    "mlcfrg": "#4477AA",
    "mlcfrg-tuned": "#66CCEE",
    "mlcfrg-many": "#117733",
    "mlcfrg-decaying": "#44BB99",
}
COLOURS |= {f"{name}-200": COLOURS[name] for name in ("mc", "mlmcrg", "mlcfrg")}
COLOURS["mlcfrg-200-se"] = "#661100"
INK = "#222222"
FAINT = "#999999"
LIGHT = "#A9CFE6"
GRID = "#E5E5E5"
DARK = COLOURS["mlcf"]
# Up to this many values are marked one by one, as a line would suggest those in between.
FEW = 12


def colours(methods: Iterable[str]) -> dict[str, str]:
    """Each method's own colour; a method of the user's gets one that the others leave free."""
    names = list(methods)
    taken = {COLOURS.get(name) for name in names}
    free = [colour for colour in dict.fromkeys(COLOURS.values()) if colour not in taken]
    spare = itertools.cycle(free or COLOURS.values())
    return {name: COLOURS.get(name) or next(spare) for name in names}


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


_WIDTH, _HEIGHT = 346, 240
_FONT, _LETTER = 12, 7
_LONGEST_NAME = 9
_DASHES = ' stroke-dasharray="5 3"'


@dataclass(frozen=True)
class Chart:
    """`source` is a data URL, so that the page needs no other file."""

    source: str
    caption: str


@dataclass(frozen=True)
class _Mark:
    """`y` has a row for each end of the mark. `draw` takes both in pixels, and gives SVG."""

    x: Floats
    y: Floats
    draw: Callable[[Floats, Floats], str]


class Plot:
    """Add marks, and then call `svg`. What an axis cannot show, such as NaN, is left out.

    With `names`, x counts through them from 0. `logarithmic` is for the y axis.
    """

    def __init__(
        self, xlabel: str, ylabel: str, *, names: Sequence[str] = (), logarithmic: bool = False
    ) -> None:
        self._xlabel, self._ylabel = xlabel, ylabel
        self._names, self._logarithmic = list(names), logarithmic
        self._marks: list[_Mark] = []
        self._legend: list[tuple[str, str]] = []
        self._rules: list[tuple[float, str]] = []
        self._upright_rules: list[tuple[float, str]] = []

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, *, dashed: bool = False, label: str = ""
    ) -> None:
        pen = self._pen(colour, 1 if colour in (INK, FAINT) else 1.8, dashed, label)
        self._add(x, [y], lambda x, y: _path(*_thinned(x, y[0]), pen))

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        """The area between two lines."""

        def draw(x: Floats, y: Floats) -> str:
            (there, low), (back, high) = _thinned(x, y[0]), _thinned(x, y[1])
            outline = _path([*there, *back[::-1]], [*low, *high[::-1]], "")
            return outline.replace('fill="none"', f'fill="{colour}"')

        self._add(x, [low, high], draw)

    def include(self, x: float, low: float, high: float) -> None:
        """Make the y axis span these values too."""
        self._add([x], [[low], [high]], lambda x, y: "")

    def upright_rule(self, x: float, label: str) -> None:
        self._upright_rules.append((x, self._pen(INK, 1.5, True, label)))

    def points(self, x: ArrayLike, y: ArrayLike, colour: str, *, small: bool = False) -> None:
        radius, opacity = (2.4, 0.7) if small else (4, 1)
        shape = f'<circle cx="{{:.1f}}" cy="{{:.1f}}" r="{radius}"/>'
        group = f'<g fill="{colour}" fill-opacity="{opacity}">{{}}</g>'
        self._add(x, [y], lambda x, y: group.format("".join(map(shape.format, x, y[0]))))

    def ranges(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, width: float
    ) -> None:
        """Upright strokes: thin ones are error bars, and wide ones from 0 are bars."""
        shape = "M{0:.1f} {1:.1f}V{2:.1f}"
        path = f'<path d="{{}}" stroke="{colour}" stroke-width="{width:.1f}"/>'
        self._add(x, [low, high], lambda x, y: path.format("".join(map(shape.format, x, *y))))

    def rule(self, y: float, *, dashed: bool = False, label: str = "") -> None:
        """A level line across the plot."""
        if math.isfinite(y) and (y > 0 or not self._logarithmic):
            self._rules.append((y, self._pen(INK, 1, dashed, label)))

    def chart(self, caption: str) -> Chart:
        encoded = base64.b64encode(self.svg().encode()).decode()
        return Chart(f"data:image/svg+xml;base64,{encoded}", caption)

    def svg(self) -> str:
        xs = np.concatenate([[x for x, _ in self._upright_rules], *(it.x for it in self._marks)])
        ys = np.concatenate([[y for y, _ in self._rules], *(it.y.ravel() for it in self._marks)])
        upright = logarithmic_axis(ys) if self._logarithmic else linear_axis(ys, 6)
        left, right = 28 + _LETTER * max(map(len, upright.ticks.values())), _WIDTH - 12
        across, room = linear_axis(xs, 5), right - left
        if self._names:
            across = Axis(-0.6, len(self._names) - 0.4, dict(enumerate(map(_cut, self._names))))
        longest = _LETTER * max(map(len, across.ticks.values()))
        turned = (longest + _LETTER) * len(across.ticks) > room
        top, bottom = 26 if self._legend else 10, _HEIGHT - 26 - (longest if turned else _FONT)
        x_at, y_at = across.scale(left, right), upright.scale(bottom, top)

        parts = []
        for y, label in zip(y_at(np.array([*upright.ticks])), upright.ticks.values(), strict=True):
            parts += [
                _path([left, right], [y, y], f'stroke="{GRID}"'),
                _text(label, left - 6, y, "end"),
            ]
        for x, label in zip(x_at(np.array([*across.ticks])), across.ticks.values(), strict=True):
            parts.append(_path([x, x], [bottom, bottom + 4], f'stroke="{INK}"'))
            middle = min(x, _WIDTH - _LETTER * len(label) / 2)
            parts.append(
                _text(label, x, bottom + 7, "end", True)
                if turned
                else _text(label, middle, bottom + 13)
            )
        parts += [_path([left, right], y_at(np.array([y, y])), pen) for y, pen in self._rules]
        parts += [it.draw(x_at(it.x), y_at(it.y)) for it in self._marks]
        for x, pen in self._upright_rules:
            parts.append(_path(x_at(np.array([x, x])), [top, bottom], pen))
        parts.append(_path([left, left, right], [top, bottom, bottom], f'stroke="{INK}"'))
        parts.append(_text(_cut(self._xlabel, 40), (left + right) / 2, _HEIGHT - 8))
        parts.append(_text(_cut(self._ylabel, 30), 9, (top + bottom) / 2, turned=True))
        end = right
        for label, pen in reversed(self._legend):
            start = end - _LETTER * len(label)
            parts += [
                _text(label, start, 10, "start"),
                _path([start - 26, start - 6], [10, 10], pen),
            ]
            end = start - 32
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}"'
            f' viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="{_FONT}"'
            f' fill="{INK}"><rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>'
        )

    def _pen(self, colour: str, width: float, dashed: bool, label: str) -> str:
        pen = f'stroke="{colour}" stroke-width="{width}"{_DASHES * dashed}'
        self._legend += [(label, pen)] if label else []
        return pen

    def _add(
        self, x: ArrayLike, ends: list[ArrayLike], draw: Callable[[Floats, Floats], str]
    ) -> None:
        table = np.array(np.broadcast_arrays(x, *ends), dtype=float)
        shown = np.isfinite(table).all(axis=0)
        if self._logarithmic:
            shown &= (table[1:] > 0).all(axis=0)
        self._marks.append(_Mark(table[0, shown], table[1:, shown], draw))


def _cut(name: str, longest: int = _LONGEST_NAME) -> str:
    return name if len(name) <= longest else f"{name[:longest]}…"


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Of a long line, the lowest and the highest point in each two pixels, so no spike is lost."""
    if len(x) <= _WIDTH:
        return x, y
    order = np.lexsort((y, x // 2))
    starts = np.flatnonzero(np.diff(x[order] // 2, prepend=-np.inf))
    kept = np.unique([0, *order[starts], *order[starts - 1], len(x) - 1])
    return x[kept], y[kept]


def _path(xs: Floats | Sequence[float], ys: Floats | Sequence[float], pen: str) -> str:
    corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return f'<polyline points="{corners}" fill="none" {pen}/>'


def _text(text: str, x: float, y: float, anchor: str = "middle", turned: bool = False) -> str:
    """XML allows no control characters, even escaped."""
    safe = html.escape("".join(it if it.isprintable() else " " for it in text))
    place = f"translate({x:.1f} {y:.1f}){' rotate(-90)' * turned}"
    return f'<text transform="{place}" dy="0.35em" text-anchor="{anchor}">{safe}</text>'
