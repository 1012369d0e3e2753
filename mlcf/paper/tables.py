"""Tables, as a figure for print and as Markdown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from mlcf.results.palette import INK
from mlcf.results.style import styled

_CHARACTER_INCHES = 0.078
_ROW_INCHES = 0.24


@dataclass(frozen=True)
class Table:
    """The first row is the header. The first column is set left, and the others right."""

    title: str
    rows: list[list[str]]

    def markdown(self) -> str:
        header, *body = self.rows
        rule = ["---"] + ["---:"] * (len(header) - 1)
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
        return "\n".join([self.title, "", *lines, ""])

    def figure(self) -> Figure:
        edges = np.cumsum([max(map(len, column)) + 3 for column in zip(*self.rows, strict=True)])
        width = max(edges[-1], len(self.title)) * _CHARACTER_INCHES
        with styled():
            figure = Figure(figsize=(width, _ROW_INCHES * (len(self.rows) + 1.6)))
            axes = figure.subplots()
            for y, (name, *cells) in enumerate(self.rows):
                axes.text(0, y, name, va="center")
                for x, cell in zip(edges[1:], cells, strict=True):
                    axes.text(x, y, cell, va="center", ha="right")
            bottom = len(self.rows) - 0.5
            axes.hlines([-0.5, 0.5, bottom], 0, edges[-1], INK, lw=[1, 0.5, 1], clip_on=False)
            axes.set(xlim=(0, edges[-1]), ylim=(bottom, -0.5))
            axes.set_title(self.title, loc="left", fontsize=9)
            axes.set_axis_off()
        return figure
