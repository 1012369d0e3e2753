"""The inputs' distributions as a table, in which a slip shows."""

from __future__ import annotations

import math
from itertools import groupby

import numpy as np

from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel

_WORDS_SHOWN = 6


def input_rows(inputs: InputModel) -> list[list[str]]:
    """A header, and a row for each input. A vector's elements share one if they are alike."""
    rows, layout = [], inputs.layout
    alike = groupby(range(len(inputs.columns)), lambda j: (layout.owners[j], inputs.columns[j]))
    for _, group in alike:
        first, *others = group
        name = inputs.names[first] + (f" to {inputs.names[others[-1]]}" if others else "")
        rows.append([name, *_cells(inputs, first)])
    return [["input", "mean", "sd", "range", "98% between"], *rows] if rows else []


def _cells(inputs: InputModel, column: int) -> list[str]:
    marginal, layout = inputs.columns[column], inputs.layout
    low, high = marginal.support
    if low == high:
        return [str(layout.cell(column, low)), "0", "constant", ""]
    if isinstance(marginal, Discrete) and not marginal.ordered:
        likeliest = np.argsort(-marginal.probabilities, kind="stable")[:_WORDS_SHOWN]
        words = [
            f"{layout.cell(column, marginal.values[at])} {100 * marginal.probabilities[at]:.3g}%"
            for at in likeliest
        ]
        return ["", "", ", ".join(words) + ", …" * (len(marginal.values) > len(words)), ""]
    moments = [f"{it:.5g}" if math.isfinite(it) else "none" for it in marginal.moments]
    lower, upper = marginal.from_unit(np.array([0.01, 0.99]))
    return [*moments, f"{low:.5g} to {high:.5g}", f"{lower:.5g} and {upper:.5g}"]
