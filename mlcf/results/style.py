"""The look that every figure shares."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from mlcf.results.palette import GRID

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    # Titles, labels and units are users' text, in which `$` is a dollar.
    "text.parse_math": False,
    "pdf.fonttype": 42,
}


def styled() -> AbstractContextManager[None]:
    """Build and save figures inside this context."""
    return matplotlib.rc_context(_SETTINGS)


def power_of_ten_labels(axes: Axes) -> None:
    """Run a logarithmic y axis between whole powers of ten, and label those without mathtext."""
    low, high = map(math.log10, axes.get_ylim())
    axes.set_ylim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))
    axes.yaxis.set_major_formatter(
        lambda value, _: f"10{str(round(math.log10(value))).translate(_SUPERSCRIPTS)}"
    )
    axes.yaxis.set_minor_formatter(NullFormatter())


def save(figure: Figure, *paths: Path | str, dpi: int = 200) -> None:
    """Write the figure to each path, in the format of its suffix, with no date inside."""
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix)
        with styled():
            figure.savefig(path, dpi=dpi, metadata=undated)
