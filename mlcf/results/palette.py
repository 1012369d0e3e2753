"""The colours that every figure and chart shares."""

import itertools
from collections.abc import Iterable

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


def colours(methods: Iterable[str]) -> dict[str, str]:
    """Each method's own colour; a method of the user's gets one that the others leave free."""
    names = list(methods)
    taken = {COLOURS.get(name) for name in names}
    free = [colour for colour in dict.fromkeys(COLOURS.values()) if colour not in taken]
    spare = itertools.cycle(free or COLOURS.values())
    return {name: COLOURS.get(name) or next(spare) for name in names}
