"""The look that every figure shares."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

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
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E5E5E5",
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


def colours(methods: Iterable[str]) -> dict[str, str]:
    """Each method's own colour; a method of the user's gets one that the others leave free."""
    names = list(methods)
    taken = {COLOURS.get(name) for name in names}
    free = [colour for colour in dict.fromkeys(COLOURS.values()) if colour not in taken]
    spare = itertools.cycle(free or COLOURS.values())
    return {name: COLOURS.get(name) or next(spare) for name in names}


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
