"""Draws that were saved with few digits, moved back onto their parameters' constraints.

Stan wants a simplex to sum to 1 within 1e-8, but CmdStan writes only 6 or 8 digits by default.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from mlcf.core.runs import Floats
from mlcf.inputs.layout import Layout

# Six digits are off by 5e-6 at most. A draw much further off is wrong, and Stan refuses it.
_ROUNDING = 1e-4
# A draw with all its digits stays as it is, so that a table gives the campaign's own points.
_EXACT = 1e-13


def _sum_to_one(axis: int) -> Callable[[Floats], Floats]:
    return lambda values: values / values.sum(axis=axis, keepdims=True)


def _sum_to_zero(values: Floats, axis: int = -1) -> Floats:
    return values - values.mean(axis=axis, keepdims=True)


def _symmetric(values: Floats) -> Floats:
    return (values + np.swapaxes(values, -1, -2)) / 2


_RESTORED: dict[str, Callable[[Floats], Floats]] = {
    "simplex": _sum_to_one(-1),
    "row_stochastic_matrix": _sum_to_one(-1),
    "column_stochastic_matrix": _sum_to_one(-2),
    "sum_to_zero_vector": _sum_to_zero,
    "sum_to_zero_matrix": lambda values: _sum_to_zero(_sum_to_zero(values), -2),
    "cholesky_factor_corr": lambda values: values / np.linalg.norm(values, axis=-1, keepdims=True),
    "corr_matrix": _symmetric,
    "cov_matrix": _symmetric,
}
_DECLARATION = re.compile(rf"\b({'|'.join(_RESTORED)})\s*\[[^;]*\]([\w\s,]+);")


def restore_constraints(parameters: str, layout: Layout, natural: Floats) -> Floats:
    """Rows of the layout's columns, given the text of the model's `parameters` block."""
    values = layout.batch(natural)
    for kind, names in _DECLARATION.findall(parameters):
        for name in values.keys() & names.replace(",", " ").split():
            given = values[name]
            with np.errstate(all="ignore"):
                restored = _RESTORED[kind](given)
            moved, size = (abs(it).reshape(len(it), -1).max(1) for it in (restored - given, given))
            rounded = (_EXACT * size < moved) & (moved <= _ROUNDING * size)
            given[rounded] = restored[rounded]
    return np.hstack([it.reshape(len(natural), -1) for it in values.values()])
