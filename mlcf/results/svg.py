"""A small plot as SVG text. Matplotlib would add over a second to every campaign."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.runs import Floats
from mlcf.results.axes import Axis, linear_axis, logarithmic_axis
from mlcf.results.palette import FAINT, GRID, INK

_WIDTH, _HEIGHT = 346, 240
_FONT, _LETTER = 12, 7
_LONGEST_NAME = 9
_DASHES = ' stroke-dasharray="5 3"'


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
